package node

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
)

// query answers what a client asks outside the order. It runs on the session's
// goroutine, so a slow one holds up only that client.
func (n *Node) query(c rpc.Client, m rpc.Query) ([]byte, error) {
	switch m.Topic {
	case rpc.TopicStatus:
		return json.Marshal(backend{n}.Status())
	case rpc.TopicHeight:
		return binary.AppendUvarint(nil, n.status.Load().Committed.Height), nil
	case rpc.TopicTime:
		return binary.AppendUvarint(nil, uint64(n.status.Load().Committed.Time)), nil
	case rpc.TopicBlockHash:
		return n.inTurn(func() ([]byte, error) { return n.blockHash(m.Body) })
	case rpc.TopicRequest:
		return n.recall(c, m.Body)
	case rpc.TopicHistory:
		return n.inTurn(func() ([]byte, error) { return n.history(c, m.Body) })
	case rpc.TopicFeed:
		return n.inTurn(func() ([]byte, error) { return n.feed(c, m.Body) })
	}
	return nil, errors.New(rpc.UnknownTopic)
}

func (n *Node) inTurn(read func() ([]byte, error)) (answer []byte, err error) {
	err = backend{n}.InTurn(n.ctx, func() (err error) {
		answer, err = read()
		return err
	})
	return answer, err
}

func (n *Node) recall(c rpc.Client, body []byte) ([]byte, error) {
	q, err := codec.Decode(body, rpc.ReadRequestQuery)
	if err != nil {
		return nil, err
	}
	known, err := onLoop(n.ctx, n, len(body), func(now time.Time) bool { return n.replica.Recall(now, c, q) })
	if !known {
		return nil, err
	}
	return requestIsKnown, nil
}

// requestIsKnown answers a recall. The answer for an unknown request is empty.
var requestIsKnown = []byte{1}

func (n *Node) checkCommitted(height uint64) error {
	if n.status.Load().Committed.Height < height {
		return fmt.Errorf("block %d is not committed here yet", height)
	}
	return nil
}

func (n *Node) blockHash(body []byte) ([]byte, error) {
	height, err := codec.Decode(body, (*codec.Reader).Uint)
	if err := errors.Join(err, n.checkCommitted(height)); err != nil {
		return nil, err
	}
	block, found, err := n.view.Block(height)
	if err != nil {
		return nil, err
	}
	if !found {
		return []byte(rpc.Pruned), nil
	}
	return codec.Encode(block.Header.Hash()), nil
}

func (n *Node) history(c rpc.Client, body []byte) ([]byte, error) {
	q, err := codec.Decode(body, rpc.ReadHistoryQuery)
	if err := errors.Join(err, n.checkCommitted(q.Height)); err != nil {
		return nil, err
	}
	page, err := n.view.History(q)
	// The right is checked last, so that it is no older than the page.
	if account := n.epoch().Account(c.Account); account == nil || !account.MayRead(q.Key) {
		return []byte(rpc.Forbidden), nil
	}
	return codec.Encode(page), err
}

func (n *Node) feed(c rpc.Client, body []byte) ([]byte, error) {
	q, err := codec.Decode(body, ledger.ReadFeedQuery)
	if err := errors.Join(err, n.checkCommitted(q.Through)); err != nil {
		return nil, err
	}
	account := n.epoch().Account(c.Account)
	if account == nil || len(account.Readable(q.Prefix)) == 0 {
		return []byte(rpc.Forbidden), nil
	}
	feed, err := n.view.Feed(q, account.MayRead)
	if errors.Is(err, ledger.ErrPruned) {
		return []byte(rpc.Pruned), nil
	}
	return codec.Encode(feed), err
}
