package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/rpc"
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

// agreed asks until f+1 nodes, and so an honest one, give the same answer.
func (c *Client) agreed(ctx context.Context, topic rpc.Topic, body []byte) (answer []byte, err error) {
	for delay := 5 * time.Millisecond; ; delay = min(2*delay, time.Second) {
		counts := map[string]int{}
		found, err := c.ask(ctx, topic, body, func(r reply) bool {
			if !r.Failed {
				answer = r.Body
				counts[string(answer)]++
			}
			return counts[string(answer)] > c.epoch.Committee.F()
		})
		if found || err != nil {
			return answer, err
		}
		select {
		case <-time.After(delay):
		case <-ctx.Done():
			return nil, c.explain(ctx.Err())
		case <-c.ctx.Done():
			return nil, ErrClosed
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
	own := slices.IndexFunc(c.nodes, func(n *node) bool { return n.AccountKey == c.account })
	var status *Status
	_, err := c.ask(ctx, rpc.TopicStatus, nil, func(r reply) bool {
		var s Status
		if (own < 0 || r.from.index == own) && !r.Failed && json.Unmarshal(r.Body, &s) == nil {
			status = &s
		}
		return status != nil
	})
	switch {
	case status != nil:
		return *status, nil
	case err != nil:
		return Status{}, err
	case own >= 0:
		return Status{}, fmt.Errorf("%s does not answer; check that it is running (%s)", c.nodes[own].Name, c.problems())
	}
	return Status{}, errors.New("no node answers; check that the network is running")
}
