package replica

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
)

// Under a concurrent protocol, each request goes to one proposer, or it would be
// proposed by all who hold it. A proposer that keeps it waiting is passed over,
// for this many timeouts.
const shunTimeouts = 30

// route is where a request was last sent.
type route struct {
	to     int
	routed time.Time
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
	if e.handed && r.takes(r.seat, proposers) && !now.Before(r.shunned[r.seat]) {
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
		case !now.Before(r.shunned[seat]):
			return seat
		case best == noSeat || r.shunned[seat].Before(r.shunned[best]):
			best = seat // if all have failed, each gets another turn
		}
	}
	return best
}

func (r *Replica) route(now time.Time, e *entry, proposers consensus.Seats) {
	e.to, e.routed = r.choose(now, e, proposers), now
	if e.away = e.to == noSeat || e.to != r.seat; e.away {
		r.pool.dequeue(e)
		r.sendToSeat(e.to, Forward{e.Request})
	} else {
		r.pool.requeue(e)
	}
}

// onRepeat takes over a request that a peer has given up on elsewhere.
func (r *Replica) onRepeat(now time.Time, e *entry, from peer.ID) {
	if from == r.cfg.Self || !e.away {
		return
	}
	// Even if this replica shuns itself, or two could pass it to and fro.
	if e.handed = true; r.takes(r.seat, r.position(now).Proposers) {
		e.to, e.routed, e.away = r.seat, now, false
		r.pool.requeue(e)
	}
}

// watchRoutes moves requests off proposers that have stopped, died or stalled.
func (r *Replica) watchRoutes(now time.Time, status consensus.Status) (deadline time.Time) {
	f, fresh := &r.forward, r.forward.epoch != r.epoch
	if fresh {
		f.timed, f.viewSince, f.fresh = nil, now, nil
	}
	r.pickOldest(now)
	stalled := noSeat
	if e := f.timed; e != nil && !fresh {
		limit := queueTimeouts * status.Timeout
		if waited := now.Sub(e.routed); waited >= limit || min(waited, now.Sub(f.since)) >= status.Timeout {
			stalled, r.shunned[e.to] = e.to, now.Add(shunTimeouts*r.cfg.Timeout)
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
	f, interval := &r.forward, consensus.ResendInterval(r.cfg.Timeout)
	if now.Sub(f.resent) >= interval {
		f.resent, f.timed.spread = now, false
		for e, bytes := f.timed, 0; e != nil && bytes < resendBytes; e = e.younger() {
			r.sendToSeat(e.to, Forward{e.Request})
			bytes += len(e.Raw)
		}
	}
	// So few proposers may all be censors, and then every replica must know.
	if limit := queueTimeouts * status.Timeout; r.voting() && status.Proposers.Len() <= r.epoch.Committee.F() {
		r.spreadOlderThan(now, limit/2)
		r.engine.Suspect(now, f.age(now, f.timed) >= limit)
	}
	return f.resent.Add(interval)
}
