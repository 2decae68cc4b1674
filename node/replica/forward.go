package replica

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/membership"
)

const (
	// spreadBytes bounds the long-waiting requests that are spread at one time.
	spreadBytes = 1 << 20
	// Once this many blocks have passed the oldest request, their transfer no longer excuses
	// its wait. An honest primary has half as many in flight, and serves its sources in turn.
	overtakingBlocks = 64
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
	// timed is the oldest entry. The stalls run from when it became that, and from the last repeat.
	timed                   *entry
	sinceTimed, sinceRepeat consensus.Stall
	spread                  bool
	// From overtakenAt on, the ledger has left timed behind. That is when overtaken began to run.
	overtakenAt uint64
	overtaken   time.Time
	// sinceView runs from when the view last changed or started.
	sinceView consensus.Stall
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
		r.primaryWatch.beginView(r.links.Stall(now), r.cluster.F())
		f.fresh = slices.Collect(r.pool.all)
	}
	for _, e := range f.fresh {
		r.forwardToPrimary(now, e, status)
	}
	if moved || status.Changing != f.seen.Changing || status.Halted != f.seen.Halted {
		f.timed, f.sinceView = nil, r.links.Stall(now)
	}
	r.pickOldest(now)
	if moved && r.pool.Waiting() > 0 {
		deadline = now // the engine may have more to propose
	}
	f.fresh, f.seen, f.epoch = nil, status, r.epoch
	r.suspectSlowPrimary(now)
	if f.timed == nil {
		return deadline
	}
	return consensus.Earliest(deadline, r.timeOldest(now, status))
}

func (r *Replica) forwardToPrimary(now time.Time, e *entry, status consensus.Status) {
	e.age, e.passedOn = r.links.Stall(now), r.startStopwatch(now, status)
	e.spread, e.away = false, false
	if r.shares(now, e, status) {
		r.spread(e)
	} else {
		r.passOn(status.Primary, e)
	}
}

func (r *Replica) pickOldest(now time.Time) {
	f, oldest := &r.forward, r.pool.oldest()
	for oldest != nil && r.dropExpired(oldest) {
		oldest = r.pool.oldest()
	}
	if oldest != f.timed {
		f.timed, f.spread = oldest, false
		f.sinceTimed, f.sinceRepeat = r.links.Stall(now), r.links.Stall(now)
		f.overtakenAt, f.overtaken = r.ledger.Committed().Height+overtakingBlocks, time.Time{}
	}
}

// oldestWait is how long the oldest request has been that, and has had no excuse. Its proposer
// could otherwise censor it for as long as other requests keep the links busy.
func (r *Replica) oldestWait(now time.Time, proposer int) time.Duration {
	f, height := &r.forward, r.ledger.Committed().Height
	if r.sendingTo(proposer) {
		f.overtakenAt, f.overtaken = height+overtakingBlocks, time.Time{}
	}
	waited := r.links.Stalled(now, f.sinceTimed)
	if height < f.overtakenAt {
		return waited
	}
	if f.overtaken.IsZero() {
		f.overtaken = now
	}
	return max(waited, now.Sub(f.overtaken))
}

func (r *Replica) sendingTo(seat int) bool {
	if seat == noSeat {
		return false
	}
	p := r.peers[r.epoch.Validators[seat].PeerID]
	return p != nil && r.links.Sending(&p.link)
}

// untilRepeat is how long the oldest requests may still wait before they are repeated.
func (r *Replica) untilRepeat(now time.Time) time.Duration {
	f := &r.forward
	waited := r.links.Stalled(now, f.sinceRepeat)
	if !f.overtaken.IsZero() {
		waited = f.sinceRepeat.Elapsed(now)
	}
	return consensus.ResendInterval(r.links.Timeout) - waited
}

func (r *Replica) timeOldest(now time.Time, status consensus.Status) (deadline time.Time) {
	f := &r.forward
	interval := consensus.ResendInterval(r.links.Timeout)
	down, waited := r.absent(status.Primary), r.oldestWait(now, status.Primary)
	if r.untilRepeat(now) <= 0 {
		f.sinceRepeat, f.spread = r.links.Stall(now), false
		r.repeatOldest(func(*entry) int { return status.Primary })
	}
	// One complaint changes nothing. The others must time the request too.
	if !f.spread && (down || waited >= 2*interval) {
		f.spread = true
		r.spread(f.timed)
	}
	limit := queueTimeouts * status.Timeout
	r.spreadOlderThan(now, limit/2)
	if starved := r.ageInView(now, f.timed) >= limit; r.voting() && (down || starved || waited >= status.Timeout) {
		r.engine.Suspect(now, starved)
	}
	return consensus.After(now, r.untilRepeat(now))
}

func (r *Replica) ageInView(now time.Time, e *entry) time.Duration {
	return min(r.links.Stalled(now, e.age), r.links.Stalled(now, r.forward.sinceView))
}

// spreadOlderThan has the others time each long-waiting request, once.
func (r *Replica) spreadOlderThan(now time.Time, age time.Duration) {
	f := &r.forward
	if now.Sub(f.swept) < consensus.ResendInterval(r.links.Timeout) {
		return
	}
	f.swept = now
	for e, bytes := f.timed, 0; e != nil && bytes < spreadBytes && r.ageInView(now, e) >= age; e = e.younger() {
		if !e.spread {
			e.spread, bytes = true, bytes+len(e.Raw)
			r.spread(e)
		}
	}
}
