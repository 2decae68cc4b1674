package sbft

import (
	"maps"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/collect"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/gather"
	"github.com/quorate-net/quorate/internal/vote"
)

// commitCollector is a [core.Voting] in which the primary, as C-collector, aggregates the shares of
// both phases.
type commitCollector struct {
	*collect.Collector
	core     *core.Core
	gatherer gather.Gatherer
	rounds   map[uint64]*shares
}

type shares struct{ prepares, commits gather.Shares }

func newCommitCollector(c *core.Core) core.Voting {
	return &commitCollector{
		Collector: collect.New(c),
		core:      c,
		gatherer:  gather.Gatherer{Committee: c.Epoch.Committee, Out: c.Out},
		rounds:    map[uint64]*shares{},
	}
}

// Cast implements core.Voting. The vote itself is counted here, in case the replicas have to finish
// the round among themselves.
func (c *commitCollector) Cast(v vote.Vote) {
	if c.IsNeeded(v) {
		sendShare(c.core, c.core.Primary(), v.Statement)
	}
	c.core.SendVote(consensus.Self, v)
}

// Proposed implements core.Voting. A proposal's Ed25519 signature cannot go into an aggregate.
func (c *commitCollector) Proposed(v vote.Vote) { sendShare(c.core, c.core.Self, v.Statement) }

func sendShare(c *core.Core, collector int, st vote.Statement) {
	if collector == c.Self {
		collector = consensus.Self
	}
	c.Out.Send(collector, core.Support{Partial: c.Epoch.Committee.SignPartial(c.Key, c.Self, st)})
}

// Supported implements core.Voting.
func (c *commitCollector) Supported(from int, share vote.Partial) {
	claim := share.Claim()
	if c.core.SlotFor(claim.Round) == nil {
		return
	}
	if c.rounds[claim.Round] == nil {
		c.rounds[claim.Round] = new(shares)
	}
	switch round := c.rounds[claim.Round]; claim.Kind {
	case vote.Prepare:
		c.gatherer.Add(&round.prepares, from, share)
	case vote.Commit:
		c.gatherer.Add(&round.commits, from, share)
	}
}

// Collect implements core.Voting.
func (c *commitCollector) Collect(now time.Time) (deadline time.Time) {
	maps.DeleteFunc(c.rounds, func(number uint64, _ *shares) bool { return number <= c.core.Floor() })
	deadline = c.Collector.Collect(now)
	if !c.IsPrimary() {
		return deadline
	}
	for s := range c.core.Open() {
		if round := c.rounds[s.Round]; round != nil {
			deadline = consensus.Earliest(deadline, c.aggregate(now, s, round))
		}
	}
	return deadline
}

// aggregate makes the round's next certificate, if there are enough shares. Each costs a pairing,
// so that of the slow path is made only once the fast path has had its time.
func (c *commitCollector) aggregate(now time.Time, s *core.Slot, round *shares) (deadline time.Time) {
	view, group := c.core.View(), c.core.Group
	if s.CertifiedIn(view) {
		if s.Commit == nil {
			c.gatherer.Combine(&round.commits, view, group.Quorum(), c.core.Learn)
		}
		return time.Time{}
	}
	c.gatherer.Combine(&round.prepares, view, len(group), c.core.Learn)
	if round.prepares.Since(view) < group.Quorum() {
		return time.Time{}
	}
	if left := c.FastPathLeft(now, s.Round); left > 0 {
		return consensus.After(now, left)
	}
	c.gatherer.Combine(&round.prepares, view, group.Quorum(), c.core.Learn)
	return time.Time{}
}
