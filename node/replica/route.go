package replica

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/membership"
)

// Under a concurrent protocol, each request goes to one proposer, or it would be
// proposed by all who hold it. A proposer that keeps it waiting is passed over,
// for this many timeouts.
const shunTimeouts = 30

// route is where a request was last sent.
type route struct {
	to int
	// away says that it is not for this replica to propose.
	away bool
	// handed says that a peer has chosen this replica for it.
	handed bool
}

// takes reports whether a validator is worth giving requests to.
func (r *Replica) takes(seat int, proposers consensus.Seats) bool {
	return proposers.Has(seat) && !r.absent(seat) && (seat != r.seat || r.engine != nil)
}

// choose returns the first proposer from the request's home on, or noSeat.
func (r *Replica) choose(now time.Time, e *entry, proposers consensus.Seats) int {
	// Under RCC all of a client's requests have one home. If only this replica has them, to
	// send them there would cost a copy and spread no load.
	ownClient := e.unshared && r.epoch.Protocol == membership.ByClient
	if (e.handed || ownClient) && r.takes(r.seat, proposers) && !now.Before(r.shunned[r.seat]) {
		return r.seat
	}
	home, n, best := r.epoch.Home(e.Request), len(r.epoch.Validators), noSeat
	// The requests of a home that takes none are spread, or all would go to the next.
	if !r.takes(home, proposers) && proposers.Len() > 0 {
		home = proposers.Nth(int(e.ID[0]) % proposers.Len())
	}
	for step := range n {
		switch seat := (home + step) % n; {
		case !r.takes(seat, proposers):
		case !now.Before(r.shunned[seat]) && !r.proposers[seat].Avoided(now):
			return seat
		case best == noSeat || r.shunned[seat].Before(r.shunned[best]):
			best = seat // if all have failed, each gets another turn
		}
	}
	return best
}

func (r *Replica) route(now time.Time, e *entry, proposers consensus.Seats) {
	e.to, e.passedOn = r.choose(now, e, proposers), stopwatch{Stall: r.links.Stall(now)}
	e.away = e.to == noSeat || e.to != r.seat
	if e.away {
		r.pool.dequeue(e)
		r.passOn(e.to, e)
	} else {
		r.pool.requeue(e)
	}
}

// takeOver proposes a request that a peer has given up on elsewhere.
func (r *Replica) takeOver(now time.Time, e *entry) {
	// Even if this replica shuns itself, or two could pass it to and fro.
	e.handed = true
	if r.takes(r.seat, r.position(now).Proposers) {
		e.to, e.passedOn, e.away = r.seat, stopwatch{Stall: r.links.Stall(now)}, false
		r.pool.requeue(e)
	}
}

// watchRoutes moves requests off proposers that have stopped, died or stalled.
func (r *Replica) watchRoutes(now time.Time, status consensus.Status) (deadline time.Time) {
	f, fresh := &r.forward, r.forward.epoch != r.epoch
	if fresh {
		f.timed, f.sinceView, f.fresh = nil, r.links.Stall(now), nil
	}
	if fresh || status.View != f.seen.View && r.epoch.Protocol == membership.ByClient {
		r.primaryWatch.beginView(r.links.Stall(now), r.cluster.F())
	}
	f.seen.View = status.View
	r.suspectSlowPrimary(now)
	r.pickOldest(now)
	stalled := noSeat
	if e := f.timed; e != nil && !fresh {
		limit := queueTimeouts * status.Timeout
		waitedAsOldest := min(e.passedOn.Elapsed(now), r.oldestWait(now, e.to))
		if r.links.Stalled(now, e.passedOn.Stall) >= limit || waitedAsOldest >= status.Timeout {
			stalled, r.shunned[e.to] = e.to, now.Add(shunTimeouts*r.links.Timeout)
			f.timed = nil // its next proposer gets a whole timeout
			r.pickOldest(now)
		}
	}
	var takers consensus.Seats
	for seat := range r.epoch.Validators {
		if r.takes(seat, status.Proposers) {
			takers.Add(seat)
		}
	}
	stranded := f.timed != nil && f.timed.to == noSeat && takers.Len() > 0
	if fresh || stranded || stalled != noSeat || takers != f.seen.Proposers {
		for e := range r.pool.all {
			if fresh || e.to == stalled || !takers.Has(e.to) {
				r.route(now, e, takers)
				deadline = now // the engine may have more to propose
			}
		}
	}
	f.seen.Proposers, f.epoch = takers, r.epoch
	if f.timed == nil {
		return deadline
	}
	return consensus.Earliest(deadline, r.repeatRoutes(now, status))
}

func (r *Replica) repeatRoutes(now time.Time, status consensus.Status) (deadline time.Time) {
	f := &r.forward
	if r.untilRepeat(now) <= 0 {
		f.sinceRepeat, f.timed.spread = r.links.Stall(now), false
		r.repeatOldest(func(e *entry) int { return e.to })
	}
	// So few proposers may all be censors, and then every replica must know.
	if limit := queueTimeouts * status.Timeout; r.voting() && status.Proposers.Len() <= r.epoch.Committee.F() {
		r.spreadOlderThan(now, limit/2)
		r.engine.Suspect(now, r.ageInView(now, f.timed) >= limit)
	}
	return consensus.After(now, r.untilRepeat(now))
}
