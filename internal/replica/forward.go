package replica

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/membership"
)

const (
	// resendBytes bounds the requests that are forwarded again at one time.
	resendBytes = 1 << 20
	// A request gets one timeout once it is the oldest, and this many in all. The
	// second stops a primary from holding it behind a slow drip of others.
	queueTimeouts = 10
)

// forwarder passes requests to the primary and times the oldest of them.
type forwarder struct {
	// fresh holds the entries added since the last step.
	fresh []*entry
	// epoch and seen are where the replica stood at the last step.
	epoch *membership.Epoch
	seen  consensus.Status
	// timed has been the oldest entry since the given time.
	timed         *entry
	since, resent time.Time
	spread        bool
	// viewSince is when the view last changed or started.
	viewSince time.Time
	swept     time.Time
}

// watchRequests makes sure that every pending request is ordered, or else that
// the primary is replaced.
func (r *Replica) watchRequests(now time.Time) (deadline time.Time) {
	f, status := &r.forward, r.position(now)
	if r.epoch.Concurrent() {
		return r.watchRoutes(now, status)
	}
	moved := f.epoch != r.epoch || status.View != f.seen.View || status.Primary != f.seen.Primary
	if moved {
		r.pool.reset()
		f.fresh = slices.Collect(r.pool.all)
	}
	for _, e := range f.fresh {
		e.arrived, e.spread, e.away = now, false, false
		r.sendToSeat(status.Primary, Forward{e.Request})
	}
	if moved || status.Changing != f.seen.Changing || status.Halted != f.seen.Halted {
		f.timed, f.viewSince = nil, now
	}
	r.pickOldest(now)
	if moved && r.pool.Waiting() > 0 {
		deadline = now // the engine may have more to propose
	}
	f.fresh, f.seen, f.epoch = nil, status, r.epoch
	if f.timed == nil {
		return deadline
	}
	return consensus.Earliest(deadline, r.timeOldest(now, status))
}

func (r *Replica) pickOldest(now time.Time) {
	f, oldest := &r.forward, r.pool.oldest()
	for oldest != nil && r.dropExpired(oldest) {
		oldest = r.pool.oldest()
	}
	if oldest != f.timed {
		f.timed, f.since, f.resent, f.spread = oldest, now, now, false
	}
}

func (r *Replica) timeOldest(now time.Time, status consensus.Status) (deadline time.Time) {
	f := &r.forward
	interval := consensus.ResendInterval(r.cfg.Timeout)
	down, waited := r.absent(status.Primary), now.Sub(f.since)
	if now.Sub(f.resent) >= interval {
		f.resent, f.spread = now, false
		for e, bytes := f.timed, 0; e != nil && bytes < resendBytes; e = e.younger() {
			r.sendToSeat(status.Primary, Forward{e.Request})
			bytes += len(e.Raw)
		}
	}
	// One complaint changes nothing. The others must time the request too.
	if !f.spread && (down || waited >= 2*interval) {
		f.spread = true
		r.sendToSeat(consensus.Everyone, Forward{f.timed.Request})
	}
	limit := queueTimeouts * status.Timeout
	r.spreadOlderThan(now, limit/2)
	if starved := f.age(now, f.timed) >= limit; r.voting() && (down || starved || waited >= status.Timeout) {
		r.engine.Suspect(now, starved)
	}
	return f.resent.Add(interval)
}

func (f *forwarder) age(now time.Time, e *entry) time.Duration {
	return min(now.Sub(e.arrived), now.Sub(f.viewSince))
}

// spreadOlderThan has the others time each long-waiting request, once.
func (r *Replica) spreadOlderThan(now time.Time, age time.Duration) {
	f := &r.forward
	if now.Sub(f.swept) < consensus.ResendInterval(r.cfg.Timeout) {
		return
	}
	f.swept = now
	for e, bytes := f.timed, 0; e != nil && bytes < resendBytes && f.age(now, e) >= age; e = e.younger() {
		if !e.spread {
			e.spread, bytes = true, bytes+len(e.Raw)
			r.sendToSeat(consensus.Everyone, Forward{e.Request})
		}
	}
}
