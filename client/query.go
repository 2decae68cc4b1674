package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/home"
	"github.com/quorate-net/quorate/internal/rpc"
	"github.com/quorate-net/quorate/ledger"
)

// queryWait is how long one round of a query waits for slow nodes.
const queryWait = 2 * time.Second

// query is a question to some nodes, each of which may answer once.
type query struct {
	awaited []*node
	replies chan reply
}

type reply struct {
	from *node
	rpc.Reply
}

// ask puts a question to the connected nodes, and passes their replies to take
// until it returns true. It reports whether that happened.
func (c *Client) ask(ctx context.Context, topic rpc.Topic, body []byte, take func(reply) bool) (bool, error) {
	c.mu.Lock()
	c.lastQuery++
	id, asked := c.lastQuery, c.connected()
	q := &query{awaited: slices.Clone(asked), replies: make(chan reply, len(asked))}
	c.queries[id] = q
	sendTo(asked, codec.Encode(rpc.Query{ID: id, Topic: topic, Body: body}))
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.queries, id)
	}()
	timeout := time.After(queryWait)
	for range asked {
		select {
		case r := <-q.replies:
			if take(r) {
				return true, nil
			}
		case <-timeout:
			return false, nil
		case <-ctx.Done():
			return false, c.explain(ctx.Err())
		case <-c.ctx.Done():
			return false, ErrClosed
		}
	}
	return false, nil
}

func (c *Client) onReply(from *node, m rpc.Reply) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if q := c.queries[m.ID]; q != nil {
		if i := slices.Index(q.awaited, from); i >= 0 {
			q.awaited = slices.Delete(q.awaited, i, i+1)
			q.replies <- reply{from, m}
		}
	}
}

// agreedHistory asks until f+1 validators, and so an honest one, give the same
// page. Those that have pruned differently agree once the older part is left out.
func (c *Client) agreedHistory(ctx context.Context, q rpc.HistoryQuery) (page ledger.History, err error) {
	for delay := 5 * time.Millisecond; ; delay = min(2*delay, time.Second) {
		epoch, cluster := c.cluster()
		counts := map[string]int{}
		var answer string
		var pruned []uint64
		found, err := c.ask(ctx, rpc.TopicHistory, codec.Encode(q), func(r reply) bool {
			if r.Failed || !cluster.Has(epoch.Seat(r.from.id)) {
				return false
			}
			answer = string(r.Body)
			page, _ = codec.Decode(r.Body, ledger.ReadHistory)
			counts[answer], pruned = counts[answer]+1, append(pruned, page.After)
			return counts[answer] > cluster.F()
		})
		if found && answer == rpc.Forbidden {
			return ledger.History{}, &Failure{Code: ledger.CodeForbidden, Key: q.Key}
		} else if found || err != nil {
			return page, err
		}
		// Among a quorum's answers, the f+1st lowest is no higher than an honest one.
		if slices.Sort(pruned); len(pruned) >= cluster.Quorum() {
			q.After = max(q.After, pruned[cluster.F()])
		}
		select {
		case <-time.After(delay):
		case <-ctx.Done():
			return page, c.explain(ctx.Err())
		case <-c.ctx.Done():
			return page, ErrClosed
		}
	}
}

// Status is one node's account of itself and its peers.
type Status = rpc.Status

// PeerStatus is what a node knows of another member.
type PeerStatus = rpc.PeerStatus

// Evidence is two signatures by one validator that contradict each other.
type Evidence = rpc.Evidence

// Status returns the status of the home's own node, or from a client's home that
// of the first node that answers. It is that node's word, and is not proven.
func (c *Client) Status(ctx context.Context) (Status, error) {
	// A client's home has no card.
	own, _ := home.ReadCard(c.dir.Path(home.CardFile))
	var status *Status
	_, err := c.ask(ctx, rpc.TopicStatus, nil, func(r reply) bool {
		var s Status
		if (own.PeerID == "" || r.from.id == own.PeerID) && !r.Failed && json.Unmarshal(r.Body, &s) == nil {
			status = &s
		}
		return status != nil
	})
	switch {
	case status != nil:
		return *status, nil
	case err != nil:
		return Status{}, err
	case own.PeerID != "":
		return Status{}, fmt.Errorf("%s does not answer; check that it is running (%s)", own.Name, c.problems())
	}
	return Status{}, errors.New("no node answers; check that the network is running")
}
