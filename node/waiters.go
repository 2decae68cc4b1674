package node

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/quorate-net/quorate/api/httpapi"
	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
)

// expiredKept is how many expired requests the node can still name as such.
const expiredKept = 4096

// waiters tracks the node's own requests. It belongs to the loop, and holds no
// more than the pool does.
type waiters struct {
	pending map[sig.Hash]*waiter
	expired []sig.Hash
	// finished have their outcomes, which their callers get at the end of the step.
	finished []*waiter
}

// waiter is shared by all callers that await one request.
type waiter struct {
	done   chan struct{}
	record *ledger.Record
	err    error
}

func newWaiters() waiters { return waiters{pending: map[sig.Hash]*waiter{}} }

func (ws *waiters) finish(id sig.Hash, record *ledger.Record, err error) {
	if w := ws.pending[id]; w != nil {
		w.record, w.err = record, err
		ws.finished = append(ws.finished, w)
		delete(ws.pending, id)
	}
}

// acknowledges reports whether release would tell a caller of a commit.
func (ws *waiters) acknowledges() bool {
	return slices.ContainsFunc(ws.finished, func(w *waiter) bool { return w.record != nil })
}

func (ws *waiters) release() {
	for _, w := range ws.finished {
		close(w.done)
	}
	ws.finished = nil
}

func (ws *waiters) committed(b *ledger.Block, view ledger.View) {
	for _, record := range b.Records {
		ws.finish(record.ID, record, nil)
	}
	for i, req := range b.Requests.Requests {
		if b.Fates[i] == ledger.Repeated && ws.pending[req.ID] != nil {
			record, err := view.Record(req.ID)
			ws.finish(req.ID, record, err)
		}
	}
}

func (ws *waiters) dropped(id sig.Hash, reason error, view ledger.View) {
	// A caller who has stopped waiting can only learn of a refusal by asking.
	if errors.Is(reason, rpc.Expired) || errors.Is(reason, rpc.Overloaded) {
		ws.expired = append(ws.expired[max(0, len(ws.expired)+1-expiredKept):], id)
	}
	if record, err := view.Record(id); record != nil || err != nil {
		ws.finish(id, record, err)
	} else {
		ws.finish(id, nil, cmp.Or(reason, errSkipped))
	}
}

var errSkipped = errors.New("the node skipped ahead to a snapshot")

// onLoop runs a function on the loop and returns its result.
func onLoop[T any](ctx context.Context, n *Node, bytes int, run func(now time.Time) T) (result T, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(n.ctx, cancel)()
	done := make(chan T, 1)
	if n.inbox.post(ctx, bytes, func(now time.Time) { done <- run(now) }) == nil {
		select {
		case result = <-done:
			return result, nil
		case <-ctx.Done():
		}
	}
	if n.ctx.Err() != nil {
		return result, httpapi.ErrStopping
	}
	return result, ctx.Err()
}

// submit orders one of the node's own requests, and waits for the commit.
func (n *Node) submit(ctx context.Context, req *request.Request) (*ledger.Record, error) {
	w, err := onLoop(ctx, n, len(req.Raw), func(now time.Time) *waiter {
		w := n.waiters.pending[req.ID]
		if w == nil {
			w = &waiter{done: make(chan struct{})}
			n.waiters.pending[req.ID] = w
			if record, err := n.replica.Submit(now, req); record != nil || err != nil {
				n.waiters.finish(req.ID, record, err)
			}
		}
		return w
	})
	if err != nil {
		return nil, err
	}
	select {
	case <-w.done:
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-n.ctx.Done():
		return nil, httpapi.ErrStopping
	}
	if w.err == nil && req.Flags&request.Retryable != 0 && !w.record.Ran(req.Txns) {
		return nil, rpc.ErrKeyReused
	}
	return w.record, w.err
}

// requestState says what the loop knows of a request that is not committed.
func (n *Node) requestState(ctx context.Context, id sig.Hash) (rpc.RequestState, error) {
	return onLoop(ctx, n, 0, func(time.Time) rpc.RequestState {
		switch {
		case n.replica.Pending(id):
			return rpc.Pending
		case slices.Contains(n.waiters.expired, id):
			return rpc.Lapsed
		}
		return rpc.Unknown
	})
}

// broadcast wakes any number of goroutines at once. The zero value is ready.
type broadcast struct {
	mu   sync.Mutex
	next chan struct{}
}

// wait returns a channel that closes at the next ring.
func (b *broadcast) wait() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.next == nil {
		b.next = make(chan struct{})
	}
	return b.next
}

func (b *broadcast) ring() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.next != nil {
		close(b.next)
		b.next = nil
	}
}
