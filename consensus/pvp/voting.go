package pvp

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/vote"
)

// Voting carries a replica's syncs for the proposals of one chain. Empty syncs always go to all.
//
// Safety does not depend on it. For the chain to go on, a sync must reach every replica in the
// end, unless its view gets a certificate.
type Voting interface {
	// Cast sends the sync for the proposal of the current view.
	Cast(now time.Time, sync consensus.Message, at Position)
	// Follow is called at the end of each step. It returns when it must be called again, or the zero time.
	Follow(now time.Time, at Position) (deadline time.Time)
	// CountedByAll reports whether each replica makes its own certificates. If not, the wait for one
	// is no fault of the view's leader.
	CountedByAll() bool
}

// Position is where a replica stands in a chain.
type Position struct {
	View uint64
	// Tip is the highest certificate, or nil at the genesis.
	Tip *vote.Certificate
	// OwesProposal says that this replica leads the view, and has not proposed.
	OwesProposal bool
	// NextLeader leads the view after, and NextIsSkipped says that nobody will wait for it.
	NextLeader    int
	NextIsSkipped bool
}

// Certified reports whether the view, or a later one, has a certificate here.
func (p Position) Certified(view uint64) bool { return viewOf(p.Tip) >= view }

func (c *chain) position() Position {
	next := c.leader(c.view + 1)
	return Position{
		View: c.view, Tip: c.tip, OwesProposal: c.owesProposal(),
		NextLeader: next, NextIsSkipped: c.skips(next),
	}
}

type allToAll struct{ out *consensus.Output }

func newAllToAll(cfg consensus.Config) Voting { return allToAll{cfg.Out} }

func (a allToAll) Cast(_ time.Time, sync consensus.Message, _ Position) {
	a.out.Send(consensus.Topic, sync)
}

func (allToAll) CountedByAll() bool { return true }

func (allToAll) Follow(time.Time, Position) time.Time { return time.Time{} }
