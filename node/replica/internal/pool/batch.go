package pool

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/ledger"
)

// Enqueue makes an entry wait to be proposed here, unless it does so already.
func (p *Pool) Enqueue(e *Entry) {
	if e.isQueued() {
		return
	}
	for _, s := range e.sources {
		p.enqueueFor(e, s)
	}
	p.waiting += len(e.Raw)
}

func (p *Pool) enqueueFor(e *Entry, s *source) {
	e.queued = append(e.queued, s.queue.PushBack(e))
	if s.turn == nil {
		s.turn = p.turns.PushBack(s)
	}
}

// Dequeue keeps an entry from being proposed here.
func (p *Pool) Dequeue(e *Entry) {
	if !e.isQueued() {
		return
	}
	for i, s := range e.sources {
		s.queue.Remove(e.queued[i])
		if s.queue.Len() == 0 {
			p.turns.Remove(s.turn)
			s.turn = nil
		}
	}
	e.queued = nil
	p.waiting -= len(e.Raw)
}

// EnqueueAllAgain makes every active request wait to be proposed again, oldest first.
func (p *Pool) EnqueueAllAgain() {
	for e := range p.Active {
		p.Dequeue(e)
		p.Enqueue(e)
	}
}

// SetClosed hides all requests from the engine, or shows them again.
func (p *Pool) SetClosed(closed bool) { p.closed = closed }

// FitBatches shrinks batches to what the last block could execute, and grows them back. A
// request that is deferred is stored again with every batch that carries it.
func (p *Pool) FitBatches(fates []ledger.Fate) {
	if fitted := slices.Index(fates, ledger.Deferred); fitted >= 0 {
		p.batchRequests = max(fitted, 1)
	} else {
		p.batchRequests = min(2*p.batchRequests, p.batchLimit)
	}
}

// Waiting implements consensus.Pool.
func (p *Pool) Waiting() int {
	if p.closed {
		return 0
	}
	return p.waiting
}

// lengthBytes is what a batch adds to each request, at most.
const lengthBytes = 4

// Take implements consensus.Pool. It serves the sources in turn.
func (p *Pool) Take(now time.Time, size int) *request.Batch {
	var taken []*request.Request
	bytes, txns := 0, 0
	for p.Waiting() > 0 && len(taken) < p.batchRequests {
		s := valueAt[source](p.turns.Front())
		e := valueAt[Entry](s.queue.Front())
		bytes += len(e.Raw) + lengthBytes
		txns += len(e.Txns)
		if len(taken) == 0 {
			e.ledBatchAt = now
		} else if bytes > min(size, request.MaxSize) || txns > request.MaxBatchTxns {
			break
		}
		p.turns.MoveToBack(s.turn)
		p.Dequeue(e)
		taken = append(taken, e.Request)
	}
	return request.NewBatch(now.UnixMilli(), taken)
}

// QueueingDelay implements consensus.Pool.
func (p *Pool) QueueingDelay() time.Duration { return p.gauge.Delay() }

// Return implements consensus.Pool.
func (p *Pool) Return(batch *request.Batch) {
	for _, req := range batch.Requests {
		if e := p.entries[req.ID]; e != nil && e.Proposable() {
			p.Enqueue(e)
		}
	}
}
