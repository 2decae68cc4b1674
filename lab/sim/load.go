package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger/kv"
)

// write is one request that was handed to a process, as its HTTP API does.
type write struct {
	bytes int
	began time.Duration
	// took is zero until that process has committed it.
	took    time.Duration
	refused bool
	// ended runs when it has been committed or refused, if it is set.
	ended func()
}

// load is a series of writes.
type load []*write

// write hands a process a value of the given size.
func (w *world) write(p *process, bytes int) *write {
	const largestValue = 1 << 20
	c := w.clients[0]
	var ops []kv.Op
	for left := bytes; left > 0; left -= largestValue {
		ops = append(ops, kv.Put(fmt.Sprint("k", len(ops)), make([]byte, min(left, largestValue))))
	}
	body := c.body(kv.Txn{Then: ops})
	// Each node has a session of its own, and so under RCC a home.
	body.Nonce = request.NewNonce(request.Session{4, byte(slices.Index(w.procs, p))}, c.nonce)
	req := c.sign(body)

	handed := &write{bytes: bytes, began: w.now}
	w.writes[req.ID] = handed
	c.handOver(req, p)
	handed.refused = !p.own[req.ID]
	return handed
}

// writeSteadily writes through the processes in turn, once in each gap.
func (w *world) writeSteadily(through []*process, bytes int, gap, span time.Duration) (writes load) {
	for end := w.now + span; w.now < end && w.failure == nil; w.runFor(gap) {
		writes = append(writes, w.write(through[len(writes)%len(through)], bytes))
	}
	return writes
}

// keepWriting runs writers that each wait for one write before the next, to the end of the run.
func (w *world) keepWriting(through []*process, writers, bytes int) *load {
	const pauseAfterRefusal = 100 * time.Millisecond
	writes := new(load)
	var writeNext func(p *process)
	writeNext = func(p *process) {
		next := w.write(p, bytes)
		*writes = append(*writes, next)
		next.ended = func() { writeNext(p) }
		if next.refused {
			next.ended = nil
			w.after(pauseAfterRefusal, func() { writeNext(p) })
		}
	}
	for writer := range writers {
		writeNext(through[writer%len(through)])
	}
	return writes
}

// committedSince returns the writes that have committed since the given time.
func (writes load) committedSince(since time.Duration) load {
	return slices.DeleteFunc(slices.Clone(writes), func(w *write) bool { return w.refused || w.took == 0 || w.began+w.took < since })
}

// endWrite is called when a process has committed or refused one of its own requests.
func (w *world) endWrite(id sig.Hash, refused bool) {
	if ended := w.writes[id]; ended != nil {
		ended.took, ended.refused = max(w.now-ended.began, 1), refused
		delete(w.writes, id)
		if ended.ended != nil {
			w.after(0, ended.ended)
		}
	}
}

// awaitWrite runs until the write has ended, or for the limit.
func (w *world) awaitWrite(pending *write, limit time.Duration) {
	for w.failure == nil && pending.took == 0 && w.now < pending.began+limit {
		w.runFor(10 * time.Millisecond)
	}
}

// median counts a write that has not committed as the slowest.
func (writes load) median() time.Duration {
	if len(writes) == 0 {
		return time.Hour
	}
	var took []time.Duration
	for _, w := range writes {
		if w.took == 0 || w.refused {
			took = append(took, time.Hour)
		} else {
			took = append(took, w.took)
		}
	}
	slices.Sort(took)
	return took[len(took)/2]
}
