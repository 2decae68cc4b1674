package core

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/vote"
)

// maxDoublings caps the back-off (Remark 4.17).
const maxDoublings = 4

func (c *Core) timeout() time.Duration {
	return c.Timeout << c.Doublings << min(max(c.fruitless-1, 0), maxDoublings)
}

// owed reports whether the primary owes this replica a round.
func (c *Core) owed() bool {
	if c.Changing() {
		return true
	}
	due := max(c.entered.lastPlanned(), c.demanded(c.Demand))
	for s := range c.open() {
		if s.preparedIn(c.view) || s.certifiedIn(c.view) || c.proposalFor(s) != nil || c.votedOn(s) {
			due = max(due, s.Round)
		}
	}
	if c.Stopping() {
		due = min(c.stopRound(), c.committed+Window)
	}
	for round := max(c.committed, c.base) + 1; round <= due; round++ {
		if s := c.slots[round]; s == nil || s.Commit == nil || !c.settles() {
			return true
		}
	}
	return false
}

// lacksBatch reports whether a settled round's batch must be fetched.
func (c *Core) lacksBatch() bool {
	for s := range c.open() {
		if c.settles() && s.Commit != nil && s.Settled == nil {
			return true
		}
	}
	return false
}

// votedOn reports whether some honest replica has prepared in the slot.
func (c *Core) votedOn(s *Slot) bool {
	return max(s.prepares.Since(c.view), s.supports.Since(c.view)) > c.group.F()
}

// watch runs the timers, which only exist while there is work.
func (c *Core) watch(now time.Time) (deadline time.Time) {
	owed := c.owed()
	if !owed && !c.behind() && !c.lacksBatch() && !c.Stopping() {
		c.stopTimers()
		return time.Time{}
	}
	if !c.busy {
		c.busy, c.sinceResend, c.waitIsFresh = true, c.Stall(now), true
	}
	deadline = c.Resend(now)
	// A replica that is catching up cannot tell how the primary is doing.
	if !owed || c.behind() && !c.Changing() {
		c.stall = consensus.Stall{}
		return deadline
	}
	if !c.stall.Running() {
		c.stall = c.Stall(now)
	}
	if left := c.timeout() - c.Stalled(now, c.stall); left > 0 && !c.peers[c.primary()].down {
		return consensus.Earliest(deadline, consensus.After(now, left))
	}
	c.complain(c.view)
	return deadline
}

func (c *Core) stopTimers() { c.stall, c.busy = consensus.Stall{}, false }

// Suspect implements consensus.Engine.
func (c *Core) Suspect(now time.Time, _ bool) {
	if !c.Changing() && !c.behind() {
		c.complain(c.view)
		// The complaint may be lost, with no open round to set off a resend.
		c.Resend(now)
	}
}

// complain detects failure of a view (Figure 8, line 1). The replica goes on
// working, or one mistaken suspicion would take it out for good.
func (c *Core) complain(view uint64) {
	if view >= c.complained {
		c.complained = view + 1
		c.cast(c.committee.Sign(c.Key, c.Self, vote.Statement{Kind: vote.Failure, Instance: c.instance, View: view}))
	}
}

// complaints returns the failure votes about the view or later ones.
func (c *Core) complaints(view uint64) []vote.Vote {
	return slices.DeleteFunc(c.failures.Votes(), func(v vote.Vote) bool { return v.View < view })
}

// followFailures joins f+1 complaints and leaves the view on n−f (Figure 8,
// lines 6 and 9).
func (c *Core) followFailures() {
	if c.failures.Since(c.view) > c.group.F() {
		votes := c.complaints(c.view)
		views := make([]uint64, len(votes))
		for i, v := range votes {
			views[i] = v.View
		}
		slices.Sort(views)
		c.complain(views[len(views)-1-c.group.F()])
		if spare := len(views) - c.group.Quorum(); spare >= 0 {
			c.leave(views[spare] + 1)
		}
	}
	// A commit in a later view shows that a quorum has left ours. Staying would
	// mean signing this view's rounds on top of that view's ledger.
	if c.highest != nil && c.highest.View > c.view {
		c.Out.Mark(consensus.MarkViewJump)
		c.leave(c.highest.View)
	}
}
