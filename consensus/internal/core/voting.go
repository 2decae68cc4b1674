package core

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// Voting carries a replica's votes of both phases to those who count them. The default
// sends each vote to all.
type Voting interface {
	// Cast sends a new vote.
	Cast(v vote.Vote)
	// Proposed takes the primary's prepare, which has gone to all as part of its proposal.
	Proposed(v vote.Vote)
	// Repeat sends a vote again, to a peer that lacks it.
	Repeat(to int, v vote.Vote)
	// Prepared takes each new prepared certificate.
	Prepared(cert *vote.Certificate)
	// UncountedPrepares returns the prepares for a round that have come in another form than
	// votes. They need not be verified, as they only set off timers and fetches.
	UncountedPrepares(round uint64) []vote.Vote
	// Supported takes a peer's share of an aggregate. Nothing has verified it.
	Supported(from int, share vote.Partial)
	// Collect makes and passes on certificates, before the core acts on them in a step. It returns
	// when it must be called again, or the zero time.
	Collect(now time.Time) (deadline time.Time)
}

// AllToAll returns the default Voting. Another may embed it, and replace some of its methods.
func AllToAll(c *Core) Voting { return allToAll{c} }

type allToAll struct{ core *Core }

func (allToAll) Supported(int, vote.Partial)          {}
func (allToAll) Collect(time.Time) time.Time          { return time.Time{} }
func (a allToAll) Cast(v vote.Vote)                   { a.core.broadcast(v) }
func (allToAll) Proposed(vote.Vote)                   {}
func (a allToAll) Repeat(to int, v vote.Vote)         { a.core.SendVote(to, v) }
func (allToAll) Prepared(*vote.Certificate)           {}
func (allToAll) UncountedPrepares(uint64) []vote.Vote { return nil }

// broadcast sends a vote to all. The copy for this replica comes back only after the vote log is
// synced, so a vote counts here no sooner than it could anywhere else.
func (c *Core) broadcast(v vote.Vote) {
	c.SendVote(consensus.Topic, v)
	c.SendVote(consensus.Self, v)
}

// SendVote sends a vote, which may be another replica's.
func (c *Core) SendVote(to int, v vote.Vote) { c.Out.Send(to, voteMessage{v}) }

func (c *Core) sign(kind vote.Kind, round uint64, digest sig.Hash) vote.Vote {
	statement := vote.Statement{Kind: kind, Instance: c.instance, View: c.view, Round: round, Digest: digest}
	return c.committee.Sign(c.Key, c.Self, statement)
}

// InTurn returns the validator whose turn it is to collect for a round. Those who are known to be
// down are passed over.
func (c *Core) InTurn(round uint64) int {
	seat := int(round % uint64(len(c.Group)))
	for c.Down(seat) {
		seat = (seat + 1) % len(c.Group)
	}
	return seat
}
