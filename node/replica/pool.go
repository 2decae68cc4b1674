package replica

import (
	"cmp"
	"container/list"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/queueing"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
)

// The room in the pool, by request weight. Once poolRoom is used up, a source
// gets only an equal share, so that one cannot crowd out another.
const (
	sourceRoom = 16 << 20
	poolRoom   = 48 << 20
	// smallRequest always fits in an empty source.
	smallRequest = 64 << 10
)

// pool holds the requests that this replica knows of and has not committed.
type pool struct {
	entries map[sig.Hash]*entry
	// order has the entries that no gate holds, oldest first.
	order   list.List
	sources map[origin]*source
	// turns has the sources with requests to propose, in the order of service.
	turns list.List
	used  int
	// waiting is the bytes that are not yet proposed.
	waiting int
	// most is the most requests in the next batch, and limit in any.
	most, limit int
	// closed says that the epoch is ending, so a proposal would be void.
	closed bool
	gauge  queueing.Gauge
}

// origin is an account's requests as they come by one member, maybe this one.
type origin struct {
	member  peer.ID
	account sig.PublicKey
}

type source struct {
	origin
	queue list.List // of the entries not yet proposed
	turn  *list.Element
	// used is the room that it pays for, and holds the entries that name it.
	used, holds int
}

type entry struct {
	*request.Request
	place *list.Element
	// from lists the sources that have sent it. The first pays for the room.
	from []*source
	// queued has its places in their queues, and is empty once it is proposed.
	queued []*list.Element
	// unshared says that no other member can have it yet.
	unshared bool
	// These start afresh in each view.
	age      consensus.Stall
	passedOn stopwatch
	spread   bool
	// taken is when it was last put first in a batch.
	taken time.Time
	route
	passage
}

func newPool(batchRequests int) *pool {
	most := cmp.Or(batchRequests, request.MaxBatchRequests)
	return &pool{entries: map[sig.Hash]*entry{}, sources: map[origin]*source{}, most: most, limit: most}
}

func valueAt[T any](e *list.Element) (value *T) {
	if e != nil {
		value, _ = e.Value.(*T)
	}
	return value
}

// proposable reports whether it is for this replica to propose the request, when it may.
func (e *entry) proposable() bool { return e.gate == nil && !e.away }

func (p *pool) oldest() *entry { return valueAt[entry](p.order.Front()) }

func (e *entry) younger() *entry { return valueAt[entry](e.place.Next()) }

func (p *pool) hasRoom(o origin, weight int) bool {
	used := 0
	if s := p.sources[o]; s != nil {
		used = s.used
	}
	room := sourceRoom
	if p.used+weight > poolRoom {
		room = min(room, max(smallRequest, poolRoom/(1+len(p.sources))))
	}
	return used+weight <= room
}

// add takes up room for a request. The entry has no place in the order yet, and is not queued.
func (p *pool) add(req *request.Request, member peer.ID) *entry {
	e := &entry{Request: req}
	p.entries[req.ID] = e
	p.alsoFrom(e, member)
	e.from[0].used += req.Weight()
	p.used += req.Weight()
	return e
}

// alsoFrom queues a request for one more source. That member is timing it, so
// it must not wait behind the backlog of whoever sent it first.
func (p *pool) alsoFrom(e *entry, member peer.ID) {
	o := origin{member, e.Account}
	s := p.sources[o]
	if s == nil {
		s = &source{origin: o}
		p.sources[o] = s
	} else if slices.Contains(e.from, s) {
		return
	}
	s.holds++
	e.from = append(e.from, s)
	if len(e.queued) > 0 {
		p.enqueue(e, s)
	}
}

// replace swaps the request of an entry for another with the same id.
func (p *pool) replace(e *entry, req *request.Request) {
	growth := req.Weight() - e.Weight()
	p.used += growth
	e.from[0].used += growth
	if len(e.queued) > 0 {
		p.waiting += len(req.Raw) - len(e.Raw)
	}
	if e.passed != nil {
		e.passed.bytes += len(req.Raw) - len(e.Raw)
	}
	e.Request = req
}

func (p *pool) enqueue(e *entry, s *source) {
	e.queued = append(e.queued, s.queue.PushBack(e))
	if s.turn == nil {
		s.turn = p.turns.PushBack(s)
	}
}

func (p *pool) requeue(e *entry) {
	if len(e.queued) > 0 {
		return
	}
	for _, s := range e.from {
		p.enqueue(e, s)
	}
	p.waiting += len(e.Raw)
}

func (p *pool) dequeue(e *entry) {
	if len(e.queued) == 0 {
		return
	}
	for i, s := range e.from {
		s.queue.Remove(e.queued[i])
		if s.queue.Len() == 0 {
			p.turns.Remove(s.turn)
			s.turn = nil
		}
	}
	e.queued = nil
	p.waiting -= len(e.Raw)
}

// all yields the entries, oldest first. The one yielded may be removed.
func (p *pool) all(yield func(*entry) bool) {
	for e := p.oldest(); e != nil; {
		next := e.younger()
		if !yield(e) {
			return
		}
		e = next
	}
}

// reset makes every request wait to be proposed again, oldest first.
func (p *pool) reset() {
	for e := range p.all {
		p.dequeue(e)
		p.requeue(e)
	}
}

func (p *pool) remove(id sig.Hash) {
	if e := p.entries[id]; e != nil {
		p.dequeue(e)
		e.leaveGate()
		if e.place != nil {
			p.order.Remove(e.place)
		}
		p.used -= e.Weight()
		e.from[0].used -= e.Weight()
		for _, s := range e.from {
			s.holds--
			if s.holds == 0 {
				delete(p.sources, s.origin)
			}
		}
		delete(p.entries, id)
	}
}

// fitBatches shrinks batches to what the last block could execute, and grows
// them back. A deferred request is stored with every batch that carries it.
func (p *pool) fitBatches(fates []ledger.Fate) {
	if fitted := slices.Index(fates, ledger.Deferred); fitted >= 0 {
		p.most = max(fitted, 1)
	} else {
		p.most = min(2*p.most, p.limit)
	}
}

// Waiting implements consensus.Pool.
func (p *pool) Waiting() int {
	if p.closed {
		return 0
	}
	return p.waiting
}

// Take implements consensus.Pool. It serves the sources in turn.
func (p *pool) Take(now time.Time, size int) *request.Batch {
	var taken []*request.Request
	bytes, txns := 0, 0
	for p.Waiting() > 0 && len(taken) < p.most {
		s := valueAt[source](p.turns.Front())
		e := valueAt[entry](s.queue.Front())
		bytes, txns = bytes+len(e.Raw)+4, txns+len(e.Txns)
		if len(taken) > 0 && (bytes > min(size, request.MaxSize) || txns > request.MaxBatchTxns) {
			break
		}
		p.turns.MoveToBack(s.turn)
		p.dequeue(e)
		if len(taken) == 0 {
			e.taken = now
		}
		taken = append(taken, e.Request)
	}
	return request.NewBatch(now.UnixMilli(), taken)
}

// QueueingDelay implements consensus.Pool.
func (p *pool) QueueingDelay() time.Duration { return p.gauge.Delay() }

// committed removes a request, and times the batch that it led.
func (p *pool) committed(now time.Time, e *entry) {
	if !e.taken.IsZero() {
		p.gauge.Observe(now.Sub(e.taken))
	}
	if e.passed != nil {
		e.passed.earned += len(e.Raw)
	}
	p.remove(e.ID)
}

// Return implements consensus.Pool.
func (p *pool) Return(batch *request.Batch) {
	for _, req := range batch.Requests {
		if e := p.entries[req.ID]; e != nil && e.proposable() {
			p.requeue(e)
		}
	}
}
