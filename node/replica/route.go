package replica

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/replica/internal/pool"
)

// Under a concurrent protocol, each request goes to one proposer, or it would be
// proposed by all who hold it. A proposer that keeps it waiting is passed over,
// for this many timeouts.
const passOverTimeouts = 30

// canPropose reports whether a validator is worth giving requests to.
func (r *Replica) canPropose(seat int, proposers consensus.Seats) bool {
	return proposers.Has(seat) && !r.absent(seat) && (seat != r.seat || r.engine != nil)
}

func (r *Replica) isPassedOver(now time.Time, seat int) bool {
	return now.Before(r.passedOverUntil[seat])
}

// chooseProposer returns the first good proposer from the one assigned to the request on, or noSeat.
func (r *Replica) chooseProposer(now time.Time, e *pool.Entry, proposers consensus.Seats) int {
	// Under RCC all of a client's requests are assigned to one. If only this replica has them, to
	// send them there would cost a copy and spread no load.
	fromOwnClient := e.Unshared && r.epoch.Routing() == membership.ByClient
	if (e.Handed || fromOwnClient) && r.canPropose(r.seat, proposers) && !r.isPassedOver(now, r.seat) {
		return r.seat
	}
	assigned := r.epoch.Home(e.Request)
	// If that one cannot propose, its requests are dealt out by id, or all would go to the next seat.
	if !r.canPropose(assigned, proposers) && proposers.Len() > 0 {
		assigned = proposers.Nth(int(e.ID[0]) % proposers.Len())
	}
	// If all have failed, the one that failed longest ago gets another turn.
	fallback := noSeat
	for step := range r.epoch.Validators {
		seat := (assigned + step) % len(r.epoch.Validators)
		if !r.canPropose(seat, proposers) {
			continue
		}
		if !r.isPassedOver(now, seat) && !r.proposers[seat].Avoided(now) {
			return seat
		}
		if fallback == noSeat || r.passedOverUntil[seat].Before(r.passedOverUntil[fallback]) {
			fallback = seat
		}
	}
	return fallback
}

// route gives a request to a proposer, which may be this replica.
func (r *Replica) route(now time.Time, e *pool.Entry, proposers consensus.Seats) {
	r.routeTo(now, e, r.chooseProposer(now, e, proposers))
}

func (r *Replica) routeTo(now time.Time, e *pool.Entry, seat int) {
	e.To = seat
	e.PassedOn, e.OverdueBefore = r.links.StartStopwatch(now), 0
	e.Away = seat == noSeat || seat != r.seat
	if e.Away {
		r.pool.Dequeue(e)
		r.passOn(seat, e)
	} else {
		r.pool.Enqueue(e)
	}
}

// takeOver proposes a request that a peer has given up on elsewhere. It does so even if this
// replica has passed itself over, or two replicas could send the request to and fro.
func (r *Replica) takeOver(now time.Time, e *pool.Entry) {
	e.Handed = true
	if r.canPropose(r.seat, r.engineStatus(now).Proposers) {
		r.routeTo(now, e, r.seat)
	}
}

// watchRoutes moves requests off proposers that have stopped, died or stalled.
func (r *Replica) watchRoutes(now time.Time, status consensus.Status) (deadline time.Time) {
	f := &r.forwarder
	newEpoch := f.epoch != r.epoch
	if newEpoch {
		f.timed, f.sinceView, f.fresh = nil, r.links.StartStopwatch(now), nil
	}
	if newEpoch || status.View != f.seen.View && r.epoch.Routing() == membership.ByClient {
		r.primaryWatch.beginView(r.links.StartStopwatch(now), r.cluster.F())
	}
	f.seen.View = status.View
	r.suspectSlowPrimary(now)
	r.pickOldest(now)
	stalled := noSeat
	if f.timed != nil && !newEpoch {
		stalled = r.passOverIfStalled(now, status)
	}

	usable := r.usableProposers(status)
	lacksProposer := f.timed != nil && f.timed.To == noSeat && usable.Len() > 0
	if newEpoch || lacksProposer || stalled != noSeat || usable != f.seen.Proposers {
		for e := range r.pool.Active {
			if newEpoch || e.To == stalled || !usable.Has(e.To) {
				r.route(now, e, usable)
				deadline = now // the engine may have more to propose
			}
		}
	}
	f.seen.Proposers, f.epoch = usable, r.epoch
	if f.timed == nil {
		return deadline
	}
	return consensus.Earliest(deadline, r.repeatRoutes(now, status))
}

// passOverIfStalled returns the proposer of the oldest request if that has waited too long, or
// else noSeat.
func (r *Replica) passOverIfStalled(now time.Time, status consensus.Status) (stalled int) {
	e := r.forwarder.timed
	waitedAsOldest := min(e.PassedOn.Elapsed(now), r.oldestWait(now, e.To))
	waitedInAll := r.links.Waited(now, e.PassedOn)
	// RCC would stop this replica's instance if that were at fault. So execution is waiting for another,
	// and all would pass themselves over at once.
	awaitsAnother := e.To == r.seat && r.epoch.Routing() == membership.ByClient
	if (waitedAsOldest < status.Timeout || awaitsAnother) && waitedInAll < queueTimeouts*status.Timeout {
		return noSeat
	}
	r.passedOverUntil[e.To] = now.Add(passOverTimeouts * r.links.Timeout)
	r.forwarder.timed = nil // its next proposer gets a whole timeout
	r.pickOldest(now)
	return e.To
}

func (r *Replica) usableProposers(status consensus.Status) (usable consensus.Seats) {
	for seat := range r.epoch.Validators {
		if r.canPropose(seat, status.Proposers) {
			usable.Add(seat)
		}
	}
	return usable
}

func (r *Replica) repeatRoutes(now time.Time, status consensus.Status) (deadline time.Time) {
	f := &r.forwarder
	if r.untilRepeat(now) <= 0 {
		f.sinceRepeat, f.timed.Spread = r.links.StartStopwatch(now), false
		r.repeatOldest(func(e *pool.Entry) int { return e.To })
	}
	// If at most f validators propose, all of them may be censors. Then every replica must time
	// the request, so that together they can replace one.
	if r.voting() && status.Proposers.Len() <= r.epoch.Committee.F() {
		longestWait := queueTimeouts * status.Timeout
		r.spreadOlderThan(now, longestWait/2)
		if starved := r.ageInView(now, f.timed) >= longestWait; starved {
			r.engine.Suspect(now, starved)
		}
	}
	return consensus.After(now, r.untilRepeat(now))
}
