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
	// warningRounds before a stopped instance resumes, its primary may be reported again.
	warningRounds = 16
	// A primary is taken for a censor only after it has run for graceTimeouts.
	graceTimeouts = 3
)

// watch finds the failures that an instance's own timer cannot.
type watch struct {
	// due runs from when half of the running instances had settled each round.
	due map[uint64]consensus.Stopwatch
	// primaries judges each by how far its instance trails that, and avoided has the slow ones.
	primaries consensus.Proposers
	avoided   consensus.Seats
	// awaitedRound is the one that execution waits for, or zero. sinceAwaited runs meanwhile.
	awaitedRound uint64
	sinceAwaited consensus.Stopwatch
	// heard has the validators that have spoken since their instance last stopped.
	heard           consensus.Seats
	stopsSinceBlock int
}

func newWatch(validators int) watch {
	return watch{due: map[uint64]consensus.Stopwatch{}, primaries: make(consensus.Proposers, validators)}
}

// conduct is what this replica has seen of a primary since its instance last stopped.
type conduct struct {
	incarnation  uint64
	stoppedAt    time.Time
	runningSince time.Time
	// judged is the last round whose wait has been counted.
	judged  uint64
	lagging bool
	// reported says that the primary has been reported before it was due.
	reported bool
	collectorWatch
}

// watchInstances judges the primaries. If execution or a checkpoint has waited too long, it has all
// instances ask for what they lack. That is the checkpoint on demand against Example III.4.
func (e *engine) watchInstances(now time.Time, dueRound uint64, lacksCheckpoint bool) (deadline time.Time) {
	for _, in := range e.instances {
		e.watchThrottling(now, in)
	}
	e.primaries.NoteDripping(now, e.Conditions)
	e.avoided = e.primaries.Avoided(now)
	for _, in := range e.instances {
		e.noteStop(now, in)
		e.reportEarly(now, in)
	}
	e.startDueTimers(now, dueRound)

	if dueRound < e.Next() || e.Ended() {
		e.awaitedRound = 0
	} else if e.awaitedRound != e.Next() {
		e.awaitedRound, e.sinceAwaited = e.Next(), e.StartStopwatch(now)
	}
	stalled := lacksCheckpoint
	if e.awaitedRound > 0 {
		left := consensus.ResendInterval(e.Timeout) - e.Waited(now, e.sinceAwaited)
		deadline = consensus.After(now, left)
		stalled = stalled || left <= 0
	}
	if stalled {
		return e.resendAll(now)
	}
	return deadline
}

func (e *engine) resendAll(now time.Time) (next time.Time) {
	for _, in := range e.instances {
		next = consensus.Earliest(next, in.Resend(now))
	}
	return next
}

// reportEarly reports a primary that is slow or dead, if possible before execution has to wait for it.
func (e *engine) reportEarly(now time.Time, in *watched) {
	if in.reported || in.Stopping() || in.Base() >= e.Next()+warningRounds {
		return
	}
	switch {
	case e.avoided.Has(in.Status().Primary):
		e.Out.Mark(MarkThrottling)
	case e.silentSinceStop(now, in):
		e.Out.Mark(MarkSilent)
	default:
		return
	}
	// A replica that is catching up reports nobody, so it must try again.
	in.reported = !in.Status().Behind
	in.Suspect(now, false)
}

func (e *engine) silentSinceStop(now time.Time, in *watched) bool {
	primary := in.Status().Primary
	justStopped := in.incarnation > 0 && in.Base() >= e.Floor()
	hadTimeToSpeak := now.Sub(in.stoppedAt) >= consensus.ResendInterval(e.Timeout)
	return justStopped && hadTimeToSpeak && primary != e.Self && !e.heard.Has(primary)
}

// startDueTimers starts the timer of each round that enough instances have settled.
func (e *engine) startDueTimers(now time.Time, dueRound uint64) {
	maps.DeleteFunc(e.due, func(round uint64, _ consensus.Stopwatch) bool { return round < e.Next() })
	if dueRound < e.Next() {
		return
	}
	reached := make([]uint64, 0, len(e.instances))
	for _, in := range e.instances {
		if e.running(in) {
			reached = append(reached, in.SettledThrough())
		}
	}
	if len(reached) == 0 {
		return
	}
	slices.Sort(reached)
	// With few instances, half of them may be slow on purpose. So the pace is set by an instance
	// that is ahead of at least f others, or else by the fastest.
	pacesetter := max(len(reached)/2, min(e.Epoch.Committee.F(), len(reached)-1))
	// An honest primary stays within MaxInFlight, however far another bursts ahead.
	last := min(dueRound, reached[pacesetter], e.Floor()+core.MaxInFlight)
	for round := e.Next(); round <= last; round++ {
		if !e.due[round].Running() {
			e.due[round] = e.StartStopwatch(now)
		}
	}
}

// doublings backs off when all instances fail, which points to a slow network.
func (e *engine) doublings() int { return min(e.stopsSinceBlock/len(e.instances), maxDoublings) }

func (e *engine) timeout() time.Duration { return e.Timeout << e.doublings() }

func (e *engine) Executed(x consensus.Executed) {
	e.stopsSinceBlock = 0
	e.Merger.Executed(x)
}

func (e *engine) noteStop(now time.Time, in *watched) {
	if in.incarnation != in.Incarnation() {
		in.conduct = conduct{incarnation: in.Incarnation(), stoppedAt: now}
		e.listenFor(in)
		e.stopsSinceBlock++
	}
	if in.runningSince.IsZero() && e.running(in) {
		in.runningSince = now
	}
}

// listenFor begins the wait for a word from a stopped instance's next primary. It must be asked for
// one. It may have learned of the stop first, and in an idle network have nothing more to say.
func (e *engine) listenFor(in *watched) {
	primary := in.Status().Primary
	e.heard.Remove(primary)
	if primary != e.Self {
		in.Ping(primary)
	}
}

// watchThrottling accuses a primary that is always just inside its timeout. It is
// measured against the others, so a burst by one of them accuses nobody.
// A primary that collects votes is also held to the time that its certificates take.
func (e *engine) watchThrottling(now time.Time, in *watched) {
	through := in.SettledThrough()
	waited := e.timeCollector(now, in, through)
	if through > in.judged && e.running(in) && !e.Behind() {
		primary := in.Status().Primary
		if due := e.due[in.judged+1]; due.Running() {
			waited = max(waited, e.IdledBy(primary, now, due))
		}
		e.primaries.Note(now, e.Conditions, primary, waited, trailingHops*e.Hop+trailingSlack)
	}
	in.judged = through

	due := e.due[through+1]
	in.lagging = due.Running() && e.running(in) && !e.Behind() && e.Waited(now, due) > e.timeout()/4
}

// Suspect matters only if all who propose may be censors. Otherwise the replica
// finds one that takes the request.
func (e *engine) Suspect(now time.Time, starved bool) {
	if !starved || e.Status().Proposers.Len() > e.Epoch.Committee.F() {
		return
	}
	for _, in := range e.instances {
		hadItsChance := !in.runningSince.IsZero() && now.Sub(in.runningSince) >= graceTimeouts*e.timeout()
		if e.running(in) && hadItsChance {
			in.Suspect(now, true)
		}
	}
}
