package replica

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/replica/internal/pool"
)

// A primary that stays inside the timeouts can still slow every request. So each replica
// compares how long its requests wait with what the measured hops allow, as in "Prime:
// Byzantine Replication Under Attack". One that finds them late shares its requests with the
// other validators, who then judge for themselves. It takes f+1 of them to change the view.
const (
	// A request may take twice its hops, and latenessSlack on top.
	latenessSlack = 40 * time.Millisecond
	// witnessTimeouts is how long a replica shares its requests after they were late.
	witnessTimeouts = 30
	// verdictTimeouts is how long a slow primary is remembered.
	verdictTimeouts = 600
)

// primaryWatch judges the primary of one view.
type primaryWatch struct {
	// byMember has a record for each member that requests came from, or a primary could hide
	// one member's late requests among the others' prompt ones.
	byMember map[peer.ID]*consensus.Punctuality
	// overall is the record of all members' requests together.
	overall   consensus.Punctuality
	sinceView consensus.Stopwatch
	// found is set while the primary is held to be slow.
	found *SlowMember
	// Until witnessesUntil, this replica's own requests go to all validators.
	witnessesUntil time.Time
	suspectedAt    time.Time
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

// judgeWait counts the wait of a request that has committed against its proposer.
func (r *Replica) judgeWait(now time.Time, e *pool.Entry, status consensus.Status) {
	// A request's route names a seat of the epoch in which it was chosen.
	routed := e.PassedOn.Running() && r.forwarder.epoch == r.epoch
	if !routed || status.Changing || status.Halted {
		return
	}
	proposer := status.Primary
	if r.epoch.Concurrent() {
		proposer = e.To
	}
	if proposer == noSeat || proposer == r.seat {
		return
	}

	// The time that the engine spent waiting for other clusters is not the proposer's fault.
	waited := r.idledUnder(proposer, now, e) - (status.Overdue - e.OverdueBefore)
	hops := time.Duration(r.Decoder().Protocol.Hops) * r.links.Hop
	tolerated := 2*hops + status.Remote + 2*status.Rotation + latenessSlack
	if r.epoch.Concurrent() {
		r.proposers.Note(now, &r.links.Conditions, proposer, waited, tolerated)
		// Each new route restarts PassedOn, although there may be only slow proposers to choose from.
		waited = min(r.links.Idled(now, e.Age), r.links.Idled(now, r.primaryWatch.sinceView))
	}
	if r.allProposersMayBeSlow(status) && status.View == r.forwarder.seen.View {
		r.judgePrimary(now, e.FirstSender(), proposer, waited, max(tolerated, r.attainableWait(now)))
	}
}

// idledUnder is the part of a request's wait that its proposer answers for. A concurrent engine deals
// with drips itself. If requests were also routed around each suspect, the lines of the rest would fill.
func (r *Replica) idledUnder(proposer int, now time.Time, e *pool.Entry) time.Duration {
	if r.epoch.Concurrent() {
		return r.links.Idled(now, e.PassedOn)
	}
	return r.links.IdledBy(proposer, now, e.PassedOn)
}

// allProposersMayBeSlow reports whether so few propose that a slow one must be replaced, since it
// cannot be avoided.
func (r *Replica) allProposersMayBeSlow(status consensus.Status) bool {
	return !r.epoch.Concurrent() || status.Proposers.Len() <= r.cluster.F()
}

// needsWitnesses reports whether a new request goes to all validators, so that they judge its wait too.
func (r *Replica) needsWitnesses(now time.Time, e *pool.Entry, status consensus.Status) bool {
	ownAndSmall := e.FirstSender() == r.cfg.Self && len(e.Raw) < pool.LargeRequest
	return now.Before(r.primaryWatch.witnessesUntil) && ownAndSmall && r.allProposersMayBeSlow(status)
}

func (r *Replica) suspectSlowPrimary(now time.Time) {
	w := &r.primaryWatch
	w.forgetStaleFinding(now, r.links.Timeout)
	due := now.Sub(w.suspectedAt) >= consensus.ResendInterval(r.links.Timeout)
	if w.found != nil && due && r.voting() {
		w.suspectedAt = now
		r.mark(MarkSlowPrimary)
		starved := r.epoch.Concurrent() // RCC acts on no other kind of suspicion
		r.engine.Suspect(now, starved)
	}
}

// forgetStaleFinding clears a primary whose requests have not been late for two timeouts.
func (w *primaryWatch) forgetStaleFinding(now time.Time, timeout time.Duration) {
	if w.found != nil && now.Sub(w.found.at) > 2*timeout {
		w.found = nil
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
		w.witnessesUntil = now.Add(witnessTimeouts * r.links.Timeout)
	}
	r.findSlow(now, primary, record)

	// A member that writes seldom takes many periods to fill its record. Under the other protocols a
	// request that outlasts the timeout has the primary replaced meanwhile, but RCC only reroutes it.
	if r.epoch.Routing() == membership.ByClient {
		w.overall.Note(now, &r.links.Conditions, waited, tolerated)
		r.findSlow(now, primary, &w.overall)
	}
}

func (r *Replica) findSlow(now time.Time, primary int, record *consensus.Punctuality) {
	if record.Slow() {
		name := r.epoch.Validators[primary].Name
		r.primaryWatch.found = &SlowMember{Name: name, Waited: record.Waited, Tolerated: record.Tolerated, at: now}
	}
}

// attainableWait guards against a cause of delay that the measurements miss. If f+1 different
// primaries were lately found slow, one of them was honest. So twice the best of their waits is tolerated.
func (r *Replica) attainableWait(now time.Time) time.Duration {
	w := &r.primaryWatch
	w.verdicts = slices.DeleteFunc(w.verdicts, func(v SlowMember) bool { return now.Sub(v.at) > verdictTimeouts*r.cfg.Timeout })
	if len(w.verdicts) <= r.cluster.F() {
		return 0
	}
	best := slices.MinFunc(w.verdicts, func(a, b SlowMember) int { return cmp.Compare(a.Waited, b.Waited) })
	return 2 * best.Waited
}

// beginView gives a new primary a clean record.
func (w *primaryWatch) beginView(start consensus.Stopwatch, faults int) {
	w.sinceView = start
	if verdict := w.found; verdict != nil {
		verdict.Replaced = true
		w.verdicts = slices.DeleteFunc(w.verdicts, func(v SlowMember) bool { return v.Name == verdict.Name })
		w.verdicts = append(w.verdicts[max(0, len(w.verdicts)-faults):], *verdict)
	}
	w.byMember, w.found = map[peer.ID]*consensus.Punctuality{}, nil
	w.overall = consensus.Punctuality{}
}

func (r *Replica) slowMembers(now time.Time, status consensus.Status) (slow []SlowMember) {
	w := &r.primaryWatch
	for _, verdict := range w.verdicts {
		if now.Sub(verdict.at) <= verdictTimeouts*r.cfg.Timeout {
			slow = append(slow, verdict)
		}
	}
	w.forgetStaleFinding(now, r.links.Timeout)
	if w.found != nil {
		slow = append(slow, *w.found)
	}
	for seat, member := range r.epoch.Validators {
		if status.Slow.Has(seat) {
			slow = append(slow, SlowMember{Name: member.Name, Replaced: true})
		}
	}
	return slow
}
