package core

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/vote"
)

// Suspect implements consensus.Engine.
func (c *Core) Suspect(now time.Time, _ bool) {
	if !c.Changing() && !c.behind() {
		c.complain(c.view)
		// The complaint may be lost, with no open round to set off a resend.
		c.Resend(now)
	}
}

// complain detects the failure of a view (Figure 8, line 1).
//
// The replica goes on voting in the view. If it stopped, and nobody shared its suspicion, it
// would be out of the quorum for as long as that view lasts.
func (c *Core) complain(view uint64) {
	if view >= c.complained {
		c.complained = view + 1
		failure := vote.Statement{Kind: vote.Failure, Instance: c.instance, View: view}
		c.broadcast(c.committee.Sign(c.Key, c.Self, failure))
	}
}

// complaints returns the failure votes about the view or later ones.
func (c *Core) complaints(view uint64) []vote.Vote {
	return slices.DeleteFunc(c.failures.Votes(), func(v vote.Vote) bool { return v.View < view })
}

func (c *Core) followFailures() {
	if c.failures.Since(c.view) > c.Group.F() {
		c.joinComplaints()
	}
	// A commit in a later view shows that a quorum has left ours. Staying would
	// mean signing this view's rounds on top of that view's ledger.
	if c.highest != nil && c.highest.View > c.view {
		c.Out.Mark(consensus.MarkViewJump)
		c.leave(c.highest.View)
	}
}

// joinComplaints joins f+1 complaints, and leaves the view on n−f (Figure 8, lines 6 and 9).
//
// One of f+1 is honest, so liars alone cannot depose a primary. Of n−f, f+1 are honest, so every
// honest replica will join them, and none is left behind in the old view.
func (c *Core) joinComplaints() {
	var views []uint64
	for _, v := range c.complaints(c.view) {
		views = append(views, v.View)
	}
	slices.Sort(views)
	slices.Reverse(views)

	c.complain(views[c.Group.F()])
	if quorum := c.Group.Quorum(); len(views) >= quorum {
		c.leave(views[quorum-1] + 1)
	}
}
