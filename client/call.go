package client

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
)

const (
	firstRetry = 500 * time.Millisecond
	lastRetry  = 2 * time.Second
	// patience is how long a request may queue behind earlier ones without a retry.
	patience = 5 * time.Second
)

// call is a request that awaits its proof.
type call struct {
	id    sig.Hash
	frame []byte
	began time.Time
	// done is closed once there is a verdict, and ended once the caller has left.
	done, ended chan struct{}
	retryable   bool
	// holders has the sessions on which a large request was sent. Client.mu guards it.
	holders    []sender
	lastRecall uint64

	mu       sync.Mutex
	evidence *rpc.Call
	proven   *ledger.Proven
	err      error
}

// refusal is a request whose expiry a quorum has found wrong.
type refusal struct{ rpc.Reason }

func (r refusal) Unwrap() error { return r.Reason }

func (k *call) over() bool { return k.proven != nil || k.err != nil }

// send gives a request to one validator, and then to the others until it is proven. Those
// time the primary, or answer from their ledgers.
func (c *Client) send(ctx context.Context, req *request.Request) (*ledger.Proven, error) {
	k := c.newCall(req, codec.Encode(rpc.Submit{Request: req}))
	k.retryable = req.Flags&request.Retryable != 0
	var first []*node
	proven, err := c.prove(ctx, k, func() {
		first = c.firstChoice(req)
		c.offer(k, first)
		if k.retryable {
			await := rpc.RequestQuery{Request: k.id, Retryable: true}
			sendTo(c.validators(), codec.Encode(rpc.Query{Topic: rpc.TopicAwait, Body: codec.Encode(await)}))
		}
	})
	if proven != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.lastBegan, c.lastEnded = k.began, time.Now()
		c.noteLatency(k, first)
	}
	return proven, err
}

// gatherSeals proves a request that has committed.
func (c *Client) gatherSeals(ctx context.Context, req *request.Request) (*ledger.Proven, error) {
	k := c.newCall(req, codec.Encode(rpc.Query{Topic: rpc.TopicRequest, Body: codec.Encode(rpc.RequestQuery{Request: req.ID})}))
	return c.prove(ctx, k, func() { c.offer(k, c.validators()) })
}

func (c *Client) newCall(req *request.Request, frame []byte) *call {
	return &call{id: req.ID, frame: frame, done: make(chan struct{}), ended: make(chan struct{}), evidence: rpc.NewCall(req, c.lineage)}
}

// begin opens a call, and runs sendFirst under the lock. Calls with one id take turns.
func (c *Client) begin(ctx context.Context, k *call, sendFirst func()) error {
	for {
		c.mu.Lock()
		earlier := c.calls[k.id]
		if earlier == nil {
			c.calls[k.id], k.began = k, time.Now()
			sendFirst()
			c.mu.Unlock()
			return nil
		}
		c.mu.Unlock()
		select {
		case <-earlier.ended:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *Client) end(k *call) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.calls, k.id)
	delete(c.recalls, k.lastRecall)
	close(k.ended)
}

func (c *Client) prove(ctx context.Context, k *call, sendFirst func()) (*ledger.Proven, error) {
	if err := c.begin(ctx, k, sendFirst); err != nil {
		return nil, err
	}
	defer c.end(k)
	retry := time.NewTimer(firstRetry)
	defer retry.Stop()
	for delay := firstRetry; time.Since(k.began) <= request.Lifetime; delay = min(2*delay, lastRetry) {
		select {
		case <-k.done:
			return k.proven, k.err
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-c.ctx.Done():
			return nil, ErrClosed
		case <-retry.C:
		}
		if c.superseded() {
			return nil, ErrSuperseded
		}
		c.retry(k)
		retry.Reset(delay)
	}
	return nil, context.DeadlineExceeded
}

// weigh lets the open call for a request, if there is one, weigh what a node has said.
func (c *Client) weigh(id sig.Hash, weigh func(k *call, region string)) {
	k := c.openCall(id)
	if k == nil {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.over() {
		return
	}
	weigh(k, c.regionIn(c.lineage.Latest()))
	if k.over() {
		close(k.done)
	}
}

// openCall returns the call that awaits a request, or nil.
func (c *Client) openCall(id sig.Hash) *call {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.calls[id]
}

func (c *Client) notePrimary(from *node, m rpc.Answer) {
	epoch := c.lineage.At(m.Epoch)
	if epoch == nil || m.Primary >= len(epoch.Validators) {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	from.primary = epoch.Validators[m.Primary].PeerID
}

func (c *Client) onRelayed(m rpc.Answer) {
	c.weigh(m.Outcome.Request, func(k *call, region string) { k.proven = k.evidence.OnRelayed(region, m) })
}

func (c *Client) onAnswer(signer peer.ID, m rpc.Answer) (err error) {
	c.weigh(m.Outcome.Request, func(k *call, region string) {
		k.proven, err = k.evidence.OnAnswer(region, signer, m)
		if errors.Is(err, ErrKeyReused) {
			k.err, err = err, nil
		}
	})
	return err
}

func (c *Client) onRefusal(from *node, m rpc.Refusal) {
	c.weigh(m.Request, func(k *call, region string) {
		if final := k.evidence.OnRefusal(region, from.id, m); final {
			k.err = refusal{m.Reason}
		}
	})
}
