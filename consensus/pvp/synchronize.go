package pvp

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/vote"
)

// timers is the state of Rapid View Synchronization (Figure 4).
type timers struct {
	// timer is t_R. Half of it is t_A.
	timer time.Duration
	// Each is zero until the replica, with work to do, enters that state.
	recordingSince, certifyingSince time.Time
	// lastResend is zero while nothing is awaited, and is reset by progress.
	lastResend time.Time
	// lackingSince is when a committed proposal was missed, or last asked for.
	lackingSince time.Time
	// turn rotates the questions over those who can answer.
	turn int
}

// minTimer leaves time for an honest leader on another continent.
func minTimer(timeout time.Duration) time.Duration { return timeout / 2 }

// growTimer adds the ε of section 3.4.
func (c *chain) growTimer() { c.timer = min(c.timer+c.Timeout/4, 8*c.Timeout) }

func (c *chain) shrinkTimer() { c.timer = max(c.timer/2, minTimer(c.Timeout)) }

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
		c.view, c.recordingSince, c.certifyingSince = view, time.Time{}, time.Time{}
	}
}

// synchronizeOnTip leaves a view that has its certificate (Figure 4, line 15).
func (c *chain) synchronizeOnTip() {
	if next := max(viewOf(c.tip), c.Floor()) + 1; next > c.view {
		c.enter(next)
		c.lastResend = time.Time{}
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
	if c.empties() >= c.group.Quorum() {
		c.enter(c.view + 1)
	}
	if !c.certifyingSince.IsZero() && now.Sub(c.certifyingSince) >= c.timer/2 {
		c.enter(c.view + 1)
		c.Out.Mark(MarkUncertain)
	}
}

func (c *chain) empties() int {
	return c.latest.Count(vote.Statement{Kind: vote.Sync, Instance: c.number, View: c.view})
}

// syncEmpty gives up on the view's proposal (Figure 3, line 20).
func (c *chain) syncEmpty() {
	v := c.sign(0, nil)
	c.persistSync(v)
	c.Out.Send(consensus.Everyone, sync{v, c.preparedSet()})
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
func (c *chain) drive(now time.Time, lost bool) (deadline time.Time) {
	c.vote(now)
	if !c.active() {
		c.recordingSince, c.certifyingSince = time.Time{}, time.Time{}
		return c.resend(now, lost)
	}
	if c.recording() {
		deadline = c.record(now)
	}
	if !c.recording() && c.latest.Since(c.view) >= c.group.Quorum() {
		if c.certifyingSince.IsZero() {
			c.certifyingSince = now
		}
		deadline = c.certifyingSince.Add(c.timer / 2)
	}
	return consensus.Earliest(deadline, c.resend(now, lost))
}

// record waits for the proposal, unless there is no hope of one.
func (c *chain) record(now time.Time) (deadline time.Time) {
	if c.recordingSince.IsZero() {
		c.recordingSince = now
	}
	leader, due := c.leader(c.view), c.recordingSince.Add(c.timer)
	switch {
	case c.down.Has(leader) || c.silent.Has(leader):
		c.Out.Mark(MarkSkip)
	case c.empties() <= c.group.F() && now.Before(due):
		return due
	default:
		if c.growTimer(); leader != c.Self {
			c.silent.Add(leader)
		}
		c.Out.Mark(MarkTimeout)
	}
	c.syncEmpty()
	return time.Time{}
}
