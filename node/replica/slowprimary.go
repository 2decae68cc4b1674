package replica

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
)

// A primary that stays inside the timeouts can still slow every request. So each replica
// compares how long its requests wait with what the measured hops allow, as in "Prime:
// Byzantine Replication Under Attack". One that finds them late shares its requests with the
// other validators, who then judge for themselves. It takes f+1 of them to change the view.
const (
	// A request may take twice its hops, and latenessSlack on top.
	latenessSlack = 40 * time.Millisecond
	// watchTimeouts is how long a replica shares its requests after they were late.
	watchTimeouts = 30
	// verdictTimeouts is how long a slow primary is remembered.
	verdictTimeouts = 600
)

// primaryWatch judges the primary of one view.
type primaryWatch struct {
	// byMember has a record for each member that requests came from, or a primary could hide
	// one member's late requests among the others' prompt ones.
	byMember   map[peer.ID]*consensus.Punctuality
	sinceView  consensus.Stall
	found      *SlowMember
	shareUntil time.Time
	suspected  time.Time
	// verdicts has the last f+1 primaries that were found slow and then replaced.
	verdicts []SlowMember
}

// SlowMember is a validator that has kept the others waiting.
type SlowMember struct {
	Name string
	// Waited is what requests took under it as primary, and Tolerated what they should have
	// at most. Both are zero if it was the engine that found its proposals late.
	Waited, Tolerated time.Duration
	Replaced          bool
	at                time.Time
}

// stopwatch runs from when a request was passed to a proposer.
type stopwatch struct {
	consensus.Stall
	// overdue is the engine's figure at the start.
	overdue time.Duration
}

func (r *Replica) startStopwatch(now time.Time, status consensus.Status) stopwatch {
	return stopwatch{r.links.Stall(now), status.Overdue}
}

// judgeWait counts the wait of a request that has committed against its proposer.
func (r *Replica) judgeWait(now time.Time, e *entry, status consensus.Status) {
	// A request's route names a seat of the epoch in which it was chosen.
	routed := e.passedOn.Running() && r.forward.epoch == r.epoch
	if !routed || status.Changing || status.Halted {
		return
	}
	waited := r.links.Idled(now, e.passedOn.Stall) - (status.Overdue - e.passedOn.overdue)
	tolerated := time.Duration(2*r.Decoder().Protocol.Hops)*r.links.Hop + status.Remote + 2*status.Rotation + latenessSlack
	proposer := status.Primary
	if r.epoch.Concurrent() {
		proposer = e.to
	}
	if proposer == noSeat || proposer == r.seat {
		return
	}
	if r.epoch.Concurrent() {
		r.proposers.Note(now, &r.links.Conditions, proposer, waited, tolerated)
		// Each new route restarts the stopwatch, although there may be only slow proposers to choose from.
		waited = min(r.links.Idled(now, e.age), r.links.Idled(now, r.primaryWatch.sinceView))
	}
	if r.noWayAround(status) && status.View == r.forward.seen.View {
		r.judgePrimary(now, e.from[0].member, proposer, waited, max(tolerated, r.attainable(now)))
	}
}

// noWayAround reports whether all who propose may be slow, so that they must be replaced.
func (r *Replica) noWayAround(status consensus.Status) bool {
	return !r.epoch.Concurrent() || status.Proposers.Len() <= r.cluster.F()
}

// shares reports whether a fresh request goes to all validators, so that they judge its wait too.
func (r *Replica) shares(now time.Time, e *entry, status consensus.Status) bool {
	return now.Before(r.primaryWatch.shareUntil) && e.from[0].member == r.cfg.Self && len(e.Raw) < largeRequest && r.noWayAround(status)
}

func (r *Replica) suspectSlowPrimary(now time.Time) {
	w := &r.primaryWatch
	due := now.Sub(w.suspected) >= consensus.ResendInterval(r.links.Timeout)
	if w.isSlow(now, r.links.Timeout) && due && r.voting() {
		w.suspected = now
		r.marks[MarkSlowPrimary]++
		r.engine.Suspect(now, r.epoch.Concurrent())
	}
}

func (r *Replica) judgePrimary(now time.Time, member peer.ID, primary int, waited, tolerated time.Duration) {
	w := &r.primaryWatch
	record := w.byMember[member]
	if record == nil {
		record = new(consensus.Punctuality)
		w.byMember[member] = record
	}
	record.Note(now, &r.links.Conditions, waited, tolerated)
	if member == r.cfg.Self && record.Doubtful() {
		w.shareUntil = now.Add(watchTimeouts * r.links.Timeout)
	}
	if record.Slow() {
		w.found = &SlowMember{Name: r.epoch.Validators[primary].Name, Waited: record.Waited, Tolerated: record.Tolerated, at: now}
	}
}

// attainable guards against a cause of delay that the measurements miss. If f+1 primaries in a
// row were slow, an honest one was among them, so no more is asked than the best of them did.
func (r *Replica) attainable(now time.Time) time.Duration {
	w := &r.primaryWatch
	w.verdicts = slices.DeleteFunc(w.verdicts, func(v SlowMember) bool { return now.Sub(v.at) > verdictTimeouts*r.cfg.Timeout })
	if len(w.verdicts) <= r.cluster.F() {
		return 0
	}
	best := slices.MinFunc(w.verdicts, func(a, b SlowMember) int { return cmp.Compare(a.Waited, b.Waited) })
	return 2 * best.Waited
}

// beginView gives a new primary a clean record.
func (w *primaryWatch) beginView(start consensus.Stall, faults int) {
	w.sinceView = start
	if verdict := w.found; verdict != nil {
		verdict.Replaced = true
		w.verdicts = slices.DeleteFunc(w.verdicts, func(v SlowMember) bool { return v.Name == verdict.Name })
		w.verdicts = append(w.verdicts[max(0, len(w.verdicts)-faults):], *verdict)
	}
	w.byMember, w.found = map[peer.ID]*consensus.Punctuality{}, nil
}

// isSlow reports whether the primary has just been found slow.
func (w *primaryWatch) isSlow(now time.Time, timeout time.Duration) bool {
	if w.found != nil && now.Sub(w.found.at) > 2*timeout {
		w.found = nil
	}
	return w.found != nil
}

func (r *Replica) slowMembers(now time.Time, status consensus.Status) (slow []SlowMember) {
	w := &r.primaryWatch
	for _, verdict := range w.verdicts {
		if now.Sub(verdict.at) <= verdictTimeouts*r.cfg.Timeout {
			slow = append(slow, verdict)
		}
	}
	if w.isSlow(now, r.links.Timeout) {
		slow = append(slow, *w.found)
	}
	for seat, member := range r.epoch.Validators {
		if status.Slow.Has(seat) {
			slow = append(slow, SlowMember{Name: member.Name, Replaced: true})
		}
	}
	return slow
}
