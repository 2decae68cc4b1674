// Package pool holds the requests that a replica knows of and has not committed.
//
// A request takes these steps. Add gives it room. One from this member's own callers may then wait
// at a gate, while the links are full. Activate gives it a place in the order of age. Enqueue makes
// it wait to be proposed here, and Take puts it in a batch. It stays until it has committed.
package pool

import (
	"cmp"
	"container/list"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/queueing"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
)

// The room in the pool, by the weight of requests.
const (
	// SourceRoom is for one account's requests as they come from one member.
	SourceRoom = 16 << 20
	// Once TotalRoom is used up, a source gets only an equal share of it, so that one source
	// cannot crowd out another.
	TotalRoom = 48 << 20
	// smallRequest always fits in an empty source.
	smallRequest = 64 << 10
)

// Pool implements consensus.Pool.
type Pool struct {
	entries map[sig.Hash]*Entry
	// byAge has the active entries, oldest first.
	byAge   list.List
	sources map[origin]*source
	used    int

	// turns has the sources with requests to propose, in the order of service.
	turns list.List
	// waiting is the bytes that are not yet proposed.
	waiting int
	// batchRequests is the most requests in the next batch, and batchLimit in any.
	batchRequests, batchLimit int
	// closed says that the epoch is ending, so a proposal would be void.
	closed bool
	gauge  queueing.Gauge

	smallGate, largeGate gate
}

// origin is an account, and the member from which its requests come. That may be this member.
type origin struct {
	member  peer.ID
	account sig.PublicKey
}

// source is the requests of one origin.
type source struct {
	origin
	// queue has the entries that are not yet proposed.
	queue list.List
	// turn is its place in Pool.turns, while the queue is not empty.
	turn *list.Element
	// used is the room that it pays for, and entries counts those that it has sent.
	used, entries int
}

// New returns an empty pool. A batchLimit of zero means the most requests that a batch can hold.
func New(batchLimit int) *Pool {
	batchLimit = cmp.Or(batchLimit, request.MaxBatchRequests)
	return &Pool{entries: map[sig.Hash]*Entry{}, sources: map[origin]*source{}, batchRequests: batchLimit, batchLimit: batchLimit}
}

// Get returns the entry of a request, or nil.
func (p *Pool) Get(id sig.Hash) *Entry { return p.entries[id] }

// Len is the number of requests.
func (p *Pool) Len() int { return len(p.entries) }

// Oldest returns the entry that was activated first, or nil.
func (p *Pool) Oldest() *Entry { return valueAt[Entry](p.byAge.Front()) }

// Active yields the active entries, oldest first. The one yielded may be removed.
func (p *Pool) Active(yield func(*Entry) bool) {
	for e := p.Oldest(); e != nil; {
		next := e.Younger()
		if !yield(e) {
			return
		}
		e = next
	}
}

// HasRoom reports whether a request fits if it comes from a member.
func (p *Pool) HasRoom(req *request.Request, from peer.ID) bool {
	used := 0
	if s := p.sources[origin{from, req.Account}]; s != nil {
		used = s.used
	}
	room := SourceRoom
	if !p.HasSpareRoom(req.Weight()) {
		equalShare := TotalRoom / (1 + len(p.sources))
		room = min(room, max(smallRequest, equalShare))
	}
	return used+req.Weight() <= room
}

// HasSpareRoom reports whether so many more bytes fit in the total.
func (p *Pool) HasSpareRoom(bytes int) bool { return p.used+bytes <= TotalRoom }

// Add takes up room for a request, whether or not there is any.
func (p *Pool) Add(req *request.Request, from peer.ID) *Entry {
	e := &Entry{Request: req}
	p.entries[req.ID] = e
	p.AlsoFrom(e, from)
	e.payer = e.sources[0]
	p.charge(e, req.Weight())
	return e
}

func (p *Pool) charge(e *Entry, weight int) {
	p.used += weight
	e.payer.used += weight
}

// AlsoFrom queues a request for one more source. That member is timing it, so it must not wait
// behind the backlog of whoever sent it first.
func (p *Pool) AlsoFrom(e *Entry, member peer.ID) {
	o := origin{member, e.Account}
	if p.sources[o] == nil {
		p.sources[o] = &source{origin: o}
	}
	s := p.sources[o]
	if slices.Contains(e.sources, s) {
		return
	}
	s.entries++
	e.sources = append(e.sources, s)
	if e.isQueued() {
		p.enqueueFor(e, s)
	}
}

// Replace swaps the request of an entry for another with the same id. The member that sent the new
// one pays for its room. Otherwise an account could send small requests through one member, and
// grow them without bound through another, whose share would stay empty.
func (p *Pool) Replace(e *Entry, req *request.Request, from peer.ID) {
	p.AlsoFrom(e, from)
	p.charge(e, -e.Weight())
	e.payer = p.sources[origin{from, e.Account}]
	p.charge(e, req.Weight())
	growth := len(req.Raw) - len(e.Raw)
	if e.isQueued() {
		p.waiting += growth
	}
	if e.passed != nil {
		e.passed.bytes += growth
	}
	e.Request = req
}

// Activate makes an entry the youngest. If a gate holds it, that lets go of it without counting it.
func (p *Pool) Activate(e *Entry) {
	if e.Held() {
		e.heldBy.unhold(e)
	}
	if e.place != nil {
		p.byAge.Remove(e.place)
	}
	e.place = p.byAge.PushBack(e)
}

// Committed removes a request that has executed.
func (p *Pool) Committed(now time.Time, e *Entry) {
	if !e.ledBatchAt.IsZero() {
		p.gauge.Observe(now.Sub(e.ledBatchAt))
	}
	if e.passed != nil {
		e.passed.earned += len(e.Raw)
	}
	p.Remove(e)
}

// Remove gives back the room of an entry.
func (p *Pool) Remove(e *Entry) {
	p.Dequeue(e)
	e.leaveGate()
	if e.place != nil {
		p.byAge.Remove(e.place)
	}
	p.charge(e, -e.Weight())
	for _, s := range e.sources {
		s.entries--
		if s.entries == 0 {
			delete(p.sources, s.origin)
		}
	}
	delete(p.entries, e.ID)
}

// valueAt returns what an element of a list holds, or nil at the end of the list.
func valueAt[Value Entry | source | heldQueue](element *list.Element) (value *Value) {
	if element != nil {
		value, _ = element.Value.(*Value)
	}
	return value
}
