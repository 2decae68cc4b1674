package client

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/rpc"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
)

const (
	firstRetry = 500 * time.Millisecond
	lastRetry  = 2 * time.Second
	shunSlow   = 30 * time.Second
	// patience is how long a request may queue behind earlier ones without a retry.
	patience = 5 * time.Second
)

// call is a request that awaits its proof.
type call struct {
	frame []byte
	began time.Time
	done  chan struct{}

	mu       sync.Mutex
	evidence *rpc.Call
	proven   *ledger.Proven
	err      error
}

// refusal is a request whose expiry a quorum has found wrong.
type refusal struct{ rpc.Reason }

func (k *call) over() bool { return k.proven != nil || k.err != nil }

// send gives a request to the primary, and then to everyone until it is proven.
// The others then time the primary, or answer from their ledgers.
func (c *Client) send(ctx context.Context, req *request.Request) (proven *ledger.Proven, err error) {
	k := &call{frame: codec.Encode(rpc.Submit{Request: req}), began: time.Now(), done: make(chan struct{}), evidence: rpc.NewCall(req, c.lineage)}
	c.mu.Lock()
	c.calls[req.ID] = k
	first := c.firstChoice(req)
	sendTo(first, k.frame)
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if delete(c.calls, req.ID); proven != nil {
			c.lastBegan, c.lastEnded = k.began, time.Now()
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
		c.mu.Lock()
		// While earlier requests keep finishing, a retry would only add to the load.
		if c.lastBegan.After(k.began) || time.Since(c.lastEnded) > firstRetry || time.Since(k.began) > patience {
			if sendTo(c.validators(), k.frame); len(first) == 1 {
				first[0].slowAt = time.Now()
			}
		}
		c.mu.Unlock()
		retry.Reset(delay)
	}
	return nil, context.DeadlineExceeded
}

// firstChoice is the node that most nodes take for the primary. If that one is
// out of reach, it is all of them.
func (c *Client) firstChoice(req *request.Request) []*node {
	validators := c.validators()
	if len(validators) == 0 {
		return c.connected()
	}
	epoch, cluster := c.cluster()
	if epoch.Concurrent() {
		return []*node{proposerFor(req, epoch, validators)}
	}
	votes, best := map[peer.ID]int{}, epoch.Validators[cluster[0]].PeerID
	for _, n := range validators {
		if votes[n.primary]++; n.primary != "" && votes[n.primary] > votes[best] {
			best = n.primary
		}
	}
	if i := slices.IndexFunc(validators, func(n *node) bool { return n.id == best }); i >= 0 {
		return validators[i : i+1]
	}
	return validators
}

// proposerFor returns the first node from the request's home on that has not
// been slow of late.
func proposerFor(req *request.Request, epoch *membership.Epoch, validators []*node) *node {
	home, size := epoch.Home(req), len(epoch.Validators)
	rank := func(n *node) int {
		distance := (epoch.Seat(n.id) - home + size) % size
		if time.Since(n.slowAt) < shunSlow {
			return size + distance
		}
		return distance
	}
	return slices.MinFunc(validators, func(a, b *node) int { return rank(a) - rank(b) })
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

func (c *Client) onAnswer(from *node, m rpc.Answer) error {
	c.notePrimary(from, m)
	k := c.openCall(m.Outcome.Request)
	if k == nil {
		return nil
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.over() {
		return nil
	}
	proven, err := k.evidence.OnAnswer(c.regionIn(c.lineage.Latest()), from.id, m)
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
