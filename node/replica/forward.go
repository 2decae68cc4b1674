package replica

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/replica/internal/pool"
)

const (
	// spreadBytes bounds the long-waiting requests that are spread at one time.
	spreadBytes = 1 << 20
	// Once this many blocks have overtaken the oldest request, their transfer no longer excuses its
	// wait. An honest primary has at most 32 rounds ahead of it, and serves its sources in turn.
	overtakingBlocks = 64
	// A request gets one timeout once it is the oldest, and this many in all. Without the limit on
	// the total, a primary could hold it behind a slow drip of older requests.
	queueTimeouts = 10
)

// forwarder passes requests to the primary and times the oldest of them.
type forwarder struct {
	// fresh holds the entries added since the last step.
	fresh []*pool.Entry
	// epoch and seen are where the replica stood at the last step.
	epoch *membership.Epoch
	seen  consensus.Status
	// sinceView runs from when the view last changed or started.
	sinceView consensus.Stopwatch
	// sweptAt is when the long-waiting requests were last spread.
	sweptAt time.Time

	// timed is the oldest entry. sinceTimed runs from when it became the oldest, and sinceRepeat
	// from when it was last repeated.
	timed                   *pool.Entry
	sinceTimed, sinceRepeat consensus.Stopwatch
	// timedIsSpread says that all validators have been told of it since that repeat.
	timedIsSpread bool
	// Once the ledger reaches overtakenHeight, other requests have overtaken it. overtakenAt is
	// when that happened, or zero.
	overtakenHeight uint64
	overtakenAt     time.Time
}

// watchRequests makes sure that every pending request is ordered, or else that
// the primary is replaced.
func (r *Replica) watchRequests(now time.Time) (deadline time.Time) {
	f, status := &r.forwarder, r.engineStatus(now)
	r.links.NoteRelays(r.relays(status))
	if r.epoch.Concurrent() {
		return r.watchRoutes(now, status)
	}
	newView := f.epoch != r.epoch || status.View != f.seen.View || status.Primary != f.seen.Primary
	if newView {
		r.pool.EnqueueAllAgain()
		r.primaryWatch.beginView(r.links.StartStopwatch(now), r.cluster.F())
		f.fresh = slices.Collect(r.pool.Active)
	}
	for _, e := range f.fresh {
		r.forwardToPrimary(now, e, status)
	}
	if newView || status.Changing != f.seen.Changing || status.Halted != f.seen.Halted {
		f.timed, f.sinceView = nil, r.links.StartStopwatch(now)
	}
	r.pickOldest(now)
	if newView && r.pool.Waiting() > 0 {
		deadline = now // the engine may have more to propose
	}
	f.fresh, f.seen, f.epoch = nil, status, r.epoch
	r.suspectSlowPrimary(now)
	if f.timed == nil {
		return deadline
	}
	return consensus.Earliest(deadline, r.timeOldest(now, status))
}

func (r *Replica) forwardToPrimary(now time.Time, e *pool.Entry, status consensus.Status) {
	e.Age = r.links.StartStopwatch(now)
	e.PassedOn, e.OverdueBefore = r.links.StartStopwatch(now), status.Overdue
	e.Spread, e.Away = false, false
	if r.needsWitnesses(now, e, status) {
		r.spread(e)
	} else {
		r.passOn(status.Primary, e)
	}
}

// pickOldest starts the timers for the oldest request, if that is another than before.
func (r *Replica) pickOldest(now time.Time) {
	f, oldest := &r.forwarder, r.pool.Oldest()
	for oldest != nil && r.hasExpired(oldest) {
		r.drop(oldest, rpc.Expired)
		oldest = r.pool.Oldest()
	}
	if oldest != f.timed {
		f.timed, f.timedIsSpread = oldest, false
		f.sinceTimed, f.sinceRepeat = r.links.StartStopwatch(now), r.links.StartStopwatch(now)
		f.overtakenHeight, f.overtakenAt = r.height()+overtakingBlocks, time.Time{}
	}
}

// oldestWait is how long the oldest request has waited as the oldest. Time that the links spend on
// other payloads does not count, until many blocks have overtaken it. Without that limit, its
// proposer could censor it for as long as other requests keep the links busy.
func (r *Replica) oldestWait(now time.Time, proposer int) time.Duration {
	f := &r.forwarder
	if r.sendingTo(proposer) {
		f.overtakenHeight, f.overtakenAt = r.height()+overtakingBlocks, time.Time{}
	}
	waited := r.links.Waited(now, f.sinceTimed)
	if r.height() < f.overtakenHeight {
		return waited
	}
	if f.overtakenAt.IsZero() {
		f.overtakenAt = now
	}
	return max(waited, now.Sub(f.overtakenAt))
}

func (r *Replica) sendingTo(seat int) bool {
	if seat == noSeat {
		return false
	}
	p := r.peerAt(seat)
	return p != nil && r.links.Sending(&p.Link)
}

// untilRepeat is how long the oldest requests may still wait before they are repeated.
func (r *Replica) untilRepeat(now time.Time) time.Duration {
	f := &r.forwarder
	waited := r.links.Waited(now, f.sinceRepeat)
	if !f.overtakenAt.IsZero() {
		waited = f.sinceRepeat.Elapsed(now)
	}
	return consensus.ResendInterval(r.links.Timeout) - waited
}

// timeOldest takes three steps as the oldest request waits. It reminds the primary, then tells all
// validators, and then suspects the primary.
func (r *Replica) timeOldest(now time.Time, status consensus.Status) (deadline time.Time) {
	f := &r.forwarder
	primaryIsDown := r.absent(status.Primary)
	waited := r.oldestWait(now, status.Primary)
	if r.untilRepeat(now) <= 0 {
		f.sinceRepeat, f.timedIsSpread = r.links.StartStopwatch(now), false
		r.repeatOldest(func(*pool.Entry) int { return status.Primary })
	}

	// One complaint changes nothing. The others must time the request too.
	if !f.timedIsSpread && (primaryIsDown || waited >= 2*consensus.ResendInterval(r.links.Timeout)) {
		f.timedIsSpread = true
		r.spread(f.timed)
	}
	longestWait := queueTimeouts * status.Timeout
	r.spreadOlderThan(now, longestWait/2)

	starved := r.ageInView(now, f.timed) >= longestWait
	if r.voting() && (primaryIsDown || starved || waited >= status.Timeout) {
		r.engine.Suspect(now, starved)
	}
	return consensus.After(now, r.untilRepeat(now))
}

func (r *Replica) ageInView(now time.Time, e *pool.Entry) time.Duration {
	return min(r.links.Waited(now, e.Age), r.links.Waited(now, r.forwarder.sinceView))
}

// spreadOlderThan has the others time each long-waiting request, once.
func (r *Replica) spreadOlderThan(now time.Time, age time.Duration) {
	f := &r.forwarder
	if now.Sub(f.sweptAt) < consensus.ResendInterval(r.links.Timeout) {
		return
	}
	f.sweptAt = now
	bytes := 0
	for e := f.timed; e != nil && bytes < spreadBytes; e = e.Younger() {
		if r.ageInView(now, e) < age {
			return
		}
		if !e.Spread {
			e.Spread = true
			bytes += len(e.Raw)
			r.spread(e)
		}
	}
}
