package client

import (
	"context"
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
	done  chan struct{}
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

func (k *call) over() bool { return k.proven != nil || k.err != nil }

// send gives a request to one validator, and then to the others until it is proven. Those
// time the primary, or answer from their ledgers.
func (c *Client) send(ctx context.Context, req *request.Request) (proven *ledger.Proven, err error) {
	k := &call{id: req.ID, frame: codec.Encode(rpc.Submit{Request: req}), began: time.Now(), done: make(chan struct{}), evidence: rpc.NewCall(req, c.lineage)}
	c.mu.Lock()
	c.calls[req.ID] = k
	first := c.firstChoice(req)
	c.offer(k, first)
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.calls, req.ID)
		delete(c.recalls, k.lastRecall)
		if proven != nil {
			c.lastBegan, c.lastEnded = k.began, time.Now()
			c.noteLatency(k, first)
		}
	}()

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

// onRelayed takes a seal that one validator has gathered from another. It may be a liar's, which
// is not the fault of the one that passed it on.
func (c *Client) onRelayed(m rpc.Answer) {
	if epoch := c.lineage.At(m.Epoch); epoch != nil && m.Vote.Signer < len(epoch.Validators) {
		_ = c.onAnswer(epoch.Validators[m.Vote.Signer].PeerID, m)
	}
}

func (c *Client) onAnswer(signer peer.ID, m rpc.Answer) error {
	k := c.openCall(m.Outcome.Request)
	if k == nil {
		return nil
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.over() {
		return nil
	}
	proven, err := k.evidence.OnAnswer(c.regionIn(c.lineage.Latest()), signer, m)
	if proven != nil {
		k.proven = proven
		close(k.done)
	}
	return err
}

func (c *Client) onRefusal(from *node, m rpc.Refusal) {
	k := c.openCall(m.Request)
	if k == nil {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.over() {
		return
	}
	final := k.evidence.OnRefusal(c.regionIn(c.lineage.Latest()), from.id, m)
	if final {
		k.err = refusal{m.Reason}
		close(k.done)
	}
}
