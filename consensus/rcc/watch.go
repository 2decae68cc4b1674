package rcc

import (
	"maps"
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
)

const (
	maxDoublings = 4
	// An instance that is on time works off its debt at this fraction of the clock.
	forgiveness = 8
)

// watch finds the failures that an instance's own timer cannot.
type watch struct {
	// due has when half of the running instances had settled each round.
	due  map[uint64]time.Time
	last time.Time
	// Execution has waited for the round blocked since blockedSince.
	blocked      uint64
	blockedSince time.Time
	// heard has the validators that have spoken since their instance last stopped.
	heard consensus.Seats
	// fruitless counts the stops since the last block.
	fruitless int
}

// conduct is reset by each stop.
type conduct struct {
	incarnation  uint64
	stoppedAt    time.Time
	runningSince time.Time
	// debt is how long the instance has kept execution waiting beyond its grace.
	debt    time.Duration
	lagging bool
	// silent says that the primary has been reported for its silence.
	silent bool
}

// timeout backs off when all instances fail, which points to a slow network.
func (e *engine) timeout() time.Duration {
	return e.Timeout << min(e.fruitless/len(e.lanes), maxDoublings)
}

func (e *engine) Executed(x consensus.Executed) {
	e.fruitless = 0
	e.Merger.Executed(x)
}

// watchLanes also has all instances ask for what they lack, if lost or blocked.
// That is the checkpoint on demand against Example III.4.
func (e *engine) watchLanes(now time.Time, demand uint64, lost bool) (deadline time.Time) {
	e.markDue(now, demand)
	for _, l := range e.lanes {
		e.noteStop(now, l)
		e.watchSilence(now, l)
		e.watchThrottling(now, l)
	}
	e.last = now
	if demand < e.Next() || e.Ended() {
		e.blocked = 0
	} else if e.blocked != e.Next() {
		e.blocked, e.blockedSince = e.Next(), now
	}
	if e.blocked > 0 {
		deadline = e.blockedSince.Add(consensus.ResendInterval(e.Timeout))
	}
	if lost || e.blocked > 0 && !now.Before(deadline) {
		deadline = time.Time{}
		for _, l := range e.lanes {
			deadline = consensus.Earliest(deadline, l.Resend(now))
		}
	}
	return deadline
}

func (e *engine) noteStop(now time.Time, l *lane) {
	if l.incarnation != l.Incarnation() {
		l.conduct = conduct{incarnation: l.Incarnation(), stoppedAt: now}
		e.heard.Remove(l.Status().Primary)
		e.fruitless++
	}
	if l.runningSince.IsZero() && e.running(l) {
		l.runningSince = now
	}
}

// watchSilence stops a dead primary again before execution has to wait for it.
func (e *engine) watchSilence(now time.Time, l *lane) {
	const warning = 16 // rounds
	primary := l.Status().Primary
	if l.incarnation > 0 && !l.silent && !l.Stopping() && l.Base() < e.Next()+warning && l.Base() >= e.Floor() &&
		primary != e.Self && !e.heard.Has(primary) && now.Sub(l.stoppedAt) >= consensus.ResendInterval(e.Timeout) {
		l.silent = true
		e.Out.Mark(MarkSilent)
		l.Suspect(now, false)
	}
}

func (e *engine) markDue(now time.Time, demand uint64) {
	maps.DeleteFunc(e.due, func(round uint64, _ time.Time) bool { return round < e.Next() })
	if demand < e.Next() {
		return
	}
	reached := make([]uint64, 0, len(e.lanes))
	for _, l := range e.lanes {
		if e.running(l) {
			reached = append(reached, l.Through())
		}
	}
	slices.Sort(reached)
	// An honest primary goes no further, however far another bursts ahead.
	demand = min(demand, e.Floor()+core.MaxInFlight)
	for round := e.Next(); len(reached) > 0 && round <= min(demand, reached[len(reached)/2]); round++ {
		if e.due[round].IsZero() {
			e.due[round] = now
		}
	}
}

// watchThrottling accuses a primary that is always just inside its timeout. It is
// measured against the others, so a burst by one of them accuses nobody.
func (e *engine) watchThrottling(now time.Time, l *lane) {
	elapsed, grace := now.Sub(e.last), e.timeout()/2
	var waited time.Duration
	if since := e.due[l.Through()+1]; !since.IsZero() && e.running(l) && !e.Behind() {
		waited = now.Sub(since)
	}
	if l.lagging = waited > grace/2; waited <= grace {
		l.debt = max(0, l.debt-elapsed/forgiveness)
		return
	}
	if l.debt += min(elapsed, waited-grace); l.debt >= e.timeout() {
		l.debt = 0
		e.Out.Mark(MarkThrottling)
		l.Suspect(now, false)
	}
}

// Suspect matters only if all who propose may be censors. Otherwise the replica
// finds one that takes the request.
func (e *engine) Suspect(now time.Time, starved bool) {
	if !starved || e.Status().Proposers.Len() > e.Epoch.Committee.F() {
		return
	}
	for _, l := range e.lanes {
		if e.running(l) && !l.runningSince.IsZero() && now.Sub(l.runningSince) >= 3*e.timeout() {
			l.Suspect(now, true)
		}
	}
}
