package replica

import (
	"container/list"
	"slices"
	"time"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
)

// The room in the pool, by request weight. Peers get equal shares, so that one
// cannot crowd out another or the node's own clients.
const (
	clientRoom = 16 << 20
	peerRoom   = 48 << 20
)

// pool holds the requests that this replica knows of and has not committed.
type pool struct {
	entries map[sig.Hash]*entry
	// order has all entries, oldest first.
	order   list.List
	sources []source
	// waiting is the bytes that are not yet proposed.
	waiting int
	// next is the source that Take starts from.
	next int
	// most is the most requests in a batch.
	most int
}

// source is where requests come from: a peer, or this node's clients.
type source struct {
	queue      list.List // of the entries not yet proposed
	used, room int
}

type entry struct {
	*request.Request
	place *list.Element
	// from lists the sources that have sent it. The first pays for the room.
	from []int
	// queued has its places in their queues, and is empty once it is proposed.
	queued []*list.Element
	// arrived and spread start afresh in each view.
	arrived time.Time
	spread  bool
}

func newPool(validators, self int) *pool {
	p := &pool{entries: map[sig.Hash]*entry{}, sources: make([]source, validators), most: request.MaxBatchRequests}
	for i := range p.sources {
		p.sources[i].room = peerRoom / validators
	}
	p.sources[self].room = clientRoom
	return p
}

func entryAt(e *list.Element) *entry {
	if e == nil {
		return nil
	}
	entry, _ := e.Value.(*entry)
	return entry
}

func (p *pool) oldest() *entry { return entryAt(p.order.Front()) }

func (e *entry) younger() *entry { return entryAt(e.place.Next()) }

// add returns nil if the source has no room. A source with nothing in the pool
// always has room for one request.
func (p *pool) add(req *request.Request, from int) *entry {
	s := &p.sources[from]
	if s.used > 0 && s.used+req.Weight() > s.room {
		return nil
	}
	s.used += req.Weight()
	e := &entry{Request: req, from: []int{from}}
	e.place = p.order.PushBack(e)
	p.entries[req.ID] = e
	p.requeue(e)
	return e
}

// alsoFrom queues a known request for one more source. That peer is timing it,
// so it must not wait behind the backlog of whoever sent it first.
func (p *pool) alsoFrom(e *entry, from int) {
	if slices.Contains(e.from, from) {
		return
	}
	if e.from = append(e.from, from); len(e.queued) > 0 {
		e.queued = append(e.queued, p.sources[from].queue.PushBack(e))
	}
}

func (p *pool) requeue(e *entry) {
	if len(e.queued) > 0 {
		return
	}
	for _, from := range e.from {
		e.queued = append(e.queued, p.sources[from].queue.PushBack(e))
	}
	p.waiting += len(e.Raw)
}

func (p *pool) dequeue(e *entry) {
	if len(e.queued) == 0 {
		return
	}
	for i, place := range e.queued {
		p.sources[e.from[i]].queue.Remove(place)
	}
	e.queued = nil
	p.waiting -= len(e.Raw)
}

// reset makes every request wait to be proposed again, oldest first.
func (p *pool) reset() {
	for e := p.oldest(); e != nil; e = e.younger() {
		p.dequeue(e)
		p.requeue(e)
	}
}

func (p *pool) remove(id sig.Hash) {
	if e := p.entries[id]; e != nil {
		p.dequeue(e)
		p.order.Remove(e.place)
		p.sources[e.from[0]].used -= e.Weight()
		delete(p.entries, id)
	}
}

// fitBatches shrinks batches to what the last block could execute, and grows
// them back. A deferred request is stored with every batch that carries it.
func (p *pool) fitBatches(fates []ledger.Fate) {
	if fitted := slices.Index(fates, ledger.Deferred); fitted >= 0 {
		p.most = max(fitted, 1)
	} else {
		p.most = min(2*p.most, request.MaxBatchRequests)
	}
}

// Waiting implements consensus.Pool.
func (p *pool) Waiting() int { return p.waiting }

// Take implements consensus.Pool. It serves the sources in turn.
func (p *pool) Take(now time.Time, size int) *request.Batch {
	var taken []*request.Request
	bytes, txns := 0, 0
	for ; p.waiting > 0 && len(taken) < p.most; p.next = (p.next + 1) % len(p.sources) {
		e := entryAt(p.sources[p.next].queue.Front())
		if e == nil {
			continue
		}
		bytes, txns = bytes+len(e.Raw)+4, txns+len(e.Txns)
		if len(taken) > 0 && (bytes > min(size, request.MaxSize) || txns > request.MaxBatchTxns) {
			break
		}
		p.dequeue(e)
		taken = append(taken, e.Request)
	}
	return request.NewBatch(now.UnixMilli(), taken)
}
