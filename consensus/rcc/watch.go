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
	// An instance may trail half of the others by this many hops, and the slack on top.
	trailingHops  = 4
	trailingSlack = 20 * time.Millisecond
)

// watch finds the failures that an instance's own timer cannot.
type watch struct {
	// due runs from when half of the running instances had settled each round.
	due map[uint64]consensus.Stall
	// primaries judges each by how far its instance trails that, and avoided has the slow ones.
	primaries consensus.Proposers
	avoided   consensus.Seats
	// blockage runs while execution waits for the round blocked.
	blocked  uint64
	blockage consensus.Stall
	// heard has the validators that have spoken since their instance last stopped.
	heard consensus.Seats
	// fruitless counts the stops since the last block.
	fruitless int
}

func newWatch(validators int) watch {
	return watch{due: map[uint64]consensus.Stall{}, primaries: make(consensus.Proposers, validators)}
}

// conduct is reset by each stop.
type conduct struct {
	incarnation  uint64
	stoppedAt    time.Time
	runningSince time.Time
	// judged is the last round whose wait has been counted.
	judged  uint64
	lagging bool
	// reported says that the primary has been reported before it was due.
	reported bool
}

// doublings backs off when all instances fail, which points to a slow network.
func (e *engine) doublings() int { return min(e.fruitless/len(e.lanes), maxDoublings) }

func (e *engine) timeout() time.Duration { return e.Timeout << e.doublings() }

func (e *engine) Executed(x consensus.Executed) {
	e.fruitless = 0
	e.Merger.Executed(x)
}

// watchLanes also has all instances ask for what they lack, if lost or blocked.
// That is the checkpoint on demand against Example III.4.
func (e *engine) watchLanes(now time.Time, demand uint64, lost bool) (deadline time.Time) {
	for _, l := range e.lanes {
		e.watchThrottling(now, l)
	}
	e.avoided = e.primaries.Avoided(now)
	for _, l := range e.lanes {
		e.noteStop(now, l)
		e.stopAhead(now, l)
	}
	e.markDue(now, demand)
	if demand < e.Next() || e.Ended() {
		e.blocked = 0
	} else if e.blocked != e.Next() {
		e.blocked, e.blockage = e.Next(), e.Stall(now)
	}
	if e.blocked > 0 {
		left := consensus.ResendInterval(e.Timeout) - e.Stalled(now, e.blockage)
		deadline = consensus.After(now, left)
		lost = lost || left <= 0
	}
	if lost {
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

// stopAhead stops a primary that is slow or dead, if it can before execution has to wait for it.
func (e *engine) stopAhead(now time.Time, l *lane) {
	const warning = 16 // rounds
	primary := l.Status().Primary
	if l.reported || l.Stopping() || l.Base() >= e.Next()+warning {
		return
	}
	silent := l.incarnation > 0 && l.Base() >= e.Floor() && primary != e.Self && !e.heard.Has(primary) &&
		now.Sub(l.stoppedAt) >= consensus.ResendInterval(e.Timeout)
	switch {
	case e.avoided.Has(primary):
		e.Out.Mark(MarkThrottling)
	case silent:
		e.Out.Mark(MarkSilent)
	default:
		return
	}
	// A replica that is catching up reports nobody, so it must try again.
	l.reported = !l.Status().Behind
	l.Suspect(now, false)
}

func (e *engine) markDue(now time.Time, demand uint64) {
	maps.DeleteFunc(e.due, func(round uint64, _ consensus.Stall) bool { return round < e.Next() })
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
	if len(reached) == 0 {
		return
	}
	// With few instances, half of them may be slow on purpose. The pace must be set by one that
	// at most f others are behind.
	pacesetter := max(len(reached)/2, min(e.Epoch.Committee.F(), len(reached)-1))
	for round := e.Next(); round <= min(demand, reached[pacesetter]); round++ {
		if !e.due[round].Running() {
			e.due[round] = e.Stall(now)
		}
	}
}

// watchThrottling accuses a primary that is always just inside its timeout. It is
// measured against the others, so a burst by one of them accuses nobody.
func (e *engine) watchThrottling(now time.Time, l *lane) {
	through := l.Through()
	if through > l.judged && e.running(l) && !e.Behind() {
		var waited time.Duration
		if due := e.due[l.judged+1]; due.Running() {
			waited = e.Idled(now, due)
		}
		e.primaries.Note(now, e.Conditions, l.Status().Primary, waited, trailingHops*e.Hop+trailingSlack)
	}
	l.judged = through

	due := e.due[through+1]
	l.lagging = due.Running() && e.running(l) && !e.Behind() && e.Stalled(now, due) > e.timeout()/4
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
