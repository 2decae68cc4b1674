package pvp

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/vote"
)

// timers is the state of Rapid View Synchronization (Figure 4).
type timers struct {
	// growth is what timeouts have added to t_R, in quarters of a timeout.
	growth int
	// Each runs once the replica, with work to do, enters that state.
	inRecording, inCertifying consensus.Stopwatch
	// inView runs from the start of timedView, by which its leader is judged.
	inView    consensus.Stopwatch
	timedView uint64
	// sinceResend runs while something is awaited, and is reset by progress.
	sinceResend consensus.Stopwatch
	// sinceLacking runs from when a committed proposal was missed, or last asked for.
	sinceLacking consensus.Stopwatch
	// askedInView is the last view whose certificate this replica has asked for early.
	askedInView uint64
	// turn rotates the questions over those who can answer.
	turn int
}

// The timer runs from half a timeout to eight, in quarters of one.
const (
	leastQuarters = 2
	mostQuarters  = 32
)

// timer is t_R. Half of it is t_A.
func (c *chain) timer() time.Duration { return time.Duration(leastQuarters+c.growth) * c.Timeout / 4 }

// growTimer adds the ε of section 3.4.
func (c *chain) growTimer() { c.growth = min(c.growth+1, mostQuarters-leastQuarters) }

func (c *chain) shrinkTimer() { c.growth = max((leastQuarters+c.growth)/2-leastQuarters, 0) }

// A view takes two hops, and five if a replica must fetch the proposal.
const (
	viewHops  = 6
	viewSlack = 2 * time.Millisecond
)

// awaitsLeader reports whether the time that passes in this view is its leader's to answer for.
func (c *chain) awaitsLeader() bool { return c.recording() || c.voting.CountedByAll() }

// judgeLastLeader counts the time of a view that has ended against its leader.
func (c *chain) judgeLastLeader(now time.Time) {
	if !c.inView.Running() || c.view == c.timedView && c.awaitsLeader() {
		return
	}
	if !c.Behind() {
		leader := c.leader(c.timedView)
		took := c.IdledBy(leader, now, c.inView)
		tolerated := max(viewHops*c.Hop+c.growingTime(), 2*c.usualViewTime()) + viewSlack
		c.leaders.Note(now, c.Conditions, leader, took, tolerated)
		c.viewTimes[leader] += (took - c.viewTimes[leader]) / viewTimeMemory
	}
	c.inView = consensus.Stopwatch{}
}

// viewTimeMemory is about how many of a leader's views its mean time covers.
const viewTimeMemory = 16

// usualViewTime is the (f+1)-th longest of the leaders' mean times, so an honest leader takes
// at least that long. On a narrow line the votes of all chains queue, which the hops do not show.
func (e *engine) usualViewTime() time.Duration {
	sorted := slices.Sorted(slices.Values(e.viewTimes))
	return sorted[len(sorted)-1-e.group.F()]
}

// skips reports whether a leader's proposal is not worth waiting for.
//
// A commit needs three leaders in a row. If those who are avoided are honest after all,
// the faulty ones could leave no such run, so nobody is avoided while commits stay out.
func (c *chain) skips(leader int) bool {
	committing := c.view <= max(c.decided, c.Floor())+2*uint64(len(c.group))
	return c.down.Has(leader) || c.silent.Has(leader) || c.avoided.Has(leader) && committing
}

// active reports whether the chain must go on to further views.
func (c *chain) active() bool { return max(c.decided, c.Floor()) < c.wanted && !c.full() && !c.Ended() }

func (c *chain) onSync(m sync) {
	for _, cert := range m.prepared {
		c.prepare(cert)
	}
	c.synchronizeOnTip()
	c.latest.Add(m.Vote)
	s := c.near(m.View)
	if s == nil {
		return
	}
	cert := c.Out.Count(&s.syncs, m.Vote, c.group.Quorum())
	if !m.empty() {
		c.prepare(cert)
	}
}

func (c *chain) enter(view uint64) {
	if view > c.view {
		c.view, c.inRecording, c.inCertifying = view, consensus.Stopwatch{}, consensus.Stopwatch{}
	}
}

// synchronizeOnTip leaves a view that has its certificate (Figure 4, line 15).
func (c *chain) synchronizeOnTip() {
	if next := max(viewOf(c.tip), c.Floor()) + 1; next > c.view {
		c.enter(next)
		c.sinceResend = consensus.Stopwatch{}
	}
}

// synchronize moves to the view that certificates and others' syncs point to.
func (c *chain) synchronize(now time.Time) {
	c.synchronizeOnTip()
	if f := c.group.F(); c.latest.Since(c.view+1) > f {
		var views []uint64
		for _, v := range c.latest.Votes() {
			views = append(views, v.View)
		}
		slices.Sort(views)
		c.enter(views[len(views)-1-f])
		c.Out.Mark(consensus.MarkViewJump)
	}
	// With f+1 empty syncs no certificate can form, so the timer would only delay the next leader.
	hopeless := c.emptySyncs() > c.group.F() && !c.recording() && c.latest.Since(c.view) >= c.group.Quorum()
	if c.emptySyncs() >= c.group.Quorum() || hopeless {
		c.enter(c.view + 1)
	}
	if c.inCertifying.Running() && c.Waited(now, c.inCertifying) >= c.timer()/2 {
		c.enter(c.view + 1)
		c.Out.Mark(MarkUncertain)
	}
}

func (c *chain) emptySyncs() int {
	return c.latest.Count(vote.Statement{Kind: vote.Sync, Instance: c.number, View: c.view})
}

// syncEmpty gives up on the view's proposal (Figure 3, line 20).
func (c *chain) syncEmpty() {
	v := c.sign(0, nil)
	c.persistSync(v)
	c.Out.Send(consensus.Everyone, sync{v, c.preparedSet()})
}

// skipView is syncEmpty for a view that nobody waits for. Such views come in every rotation, and their
// certificates would take most of a narrow line. So only the next leader, who must extend the
// highest one, is sent them. The others have counted the same syncs, or learn from its proposal. If a lost
// sync leaves too many without the certificate, they wait one resend interval and then ask for it.
func (c *chain) skipView() {
	// Where only a leader counts the syncs, the others may lack the certificates.
	if !c.voting.CountedByAll() {
		c.syncEmpty()
		return
	}
	v := c.sign(0, nil)
	c.persistSync(v)
	for _, seat := range c.group {
		m := sync{Vote: v}
		if seat == c.leader(c.view+1) {
			m.prepared = c.preparedSet()
		}
		if seat != c.Self {
			c.Out.Send(seat, m)
		}
	}
}

// preparedSet returns the certificates of the lock and the tip. Those between add
// nothing that a leader needs.
func (c *chain) preparedSet() (set []*vote.Certificate) {
	if s := c.slots[c.lock]; s != nil && s.cert != nil {
		set = append(set, s.cert)
	}
	if c.tip != nil {
		set = append(set, c.tip)
	}
	return set
}

// drive votes, and runs the timers, which only exist while there is work.
func (c *chain) drive(now time.Time, lacksCheckpoint bool) (deadline time.Time) {
	c.vote(now)
	if !c.active() {
		c.inRecording, c.inCertifying, c.inView = consensus.Stopwatch{}, consensus.Stopwatch{}, consensus.Stopwatch{}
		return consensus.Earliest(c.askForWithheld(now), c.resend(now, lacksCheckpoint))
	}
	if !c.inView.Running() && c.awaitsLeader() {
		c.inView, c.timedView = c.StartStopwatch(now), c.view
	}
	if c.recording() {
		deadline = c.awaitProposal(now)
	}
	if !c.recording() && c.latest.Since(c.view) >= c.group.Quorum() {
		if !c.inCertifying.Running() {
			c.inCertifying = c.StartStopwatch(now)
		}
		deadline = consensus.After(now, c.timer()/2-c.Waited(now, c.inCertifying))
		deadline = consensus.Earliest(deadline, c.askForCertificate(now))
	}
	deadline = consensus.Earliest(deadline, c.askForWithheld(now))
	return consensus.Earliest(deadline, c.resend(now, lacksCheckpoint))
}

// awaitProposal waits for the proposal, unless there is no hope of one.
func (c *chain) awaitProposal(now time.Time) (deadline time.Time) {
	if !c.inRecording.Running() {
		c.inRecording = c.StartStopwatch(now)
	}
	leader, waited := c.leader(c.view), c.Waited(now, c.inRecording)
	left := c.timer() - waited
	switch {
	case c.skips(leader):
		if waited < c.LeaderWait {
			return consensus.After(now, c.LeaderWait-waited)
		}
		c.Out.Mark(MarkSkip)
		c.skipView()
	case c.emptySyncs() <= c.group.F() && left > 0:
		return consensus.After(now, left)
	default:
		c.growTimer()
		if leader != c.Self {
			c.silent.Add(leader)
			c.leaders.NoteTimeout(now, c.Conditions, leader)
		}
		c.Out.Mark(MarkTimeout)
		c.syncEmpty()
	}
	return time.Time{}
}
