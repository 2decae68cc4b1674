// Package collect is the voting of protocols that have a fast path and a linear number of messages.
// Each vote goes to the primary, which sends the certificates to all.
//
// If all replicas vote, one phase decides the round. If only n−f have after a short wait, the
// primary sends the prepared certificate, and the second phase follows. One of the backups then
// passes both certificates on to the replicas that have not voted.
//
// Nothing rests on either of them. A replica that stalls exchanges its votes with all, by the
// core's resending, and counts them itself. That is also how the replicas learn that a stop of RCC
// is committed, since its leader leaves the view at once.
package collect

import (
	"maps"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/internal/vote"
)

// The paths on which a primary can take a round.
const (
	MarkFast consensus.Mark = "fast-path"
	MarkSlow consensus.Mark = "slow-path"
)

// Hops is what a request needs on the slow path, if checkpoints go to all. Those are the request
// itself, the proposal, a vote and a certificate for each phase, and the checkpoint.
const Hops = 7

// The last f votes may trail the others by this many hops, and the slack on top.
const (
	trailingHops  = 2
	trailingSlack = 5 * time.Millisecond
)

// Collector is a [core.Voting].
type Collector struct {
	core.Voting
	// Spares reports whether the others will commit a round without its certificate. It may be nil.
	Spares func(commit *vote.Certificate) bool

	core   *core.Core
	rounds map[uint64]*round
	// spared is the last certificate that was kept back.
	spared *vote.Certificate
}

// round is what this replica has done for one round of its view.
type round struct {
	view uint64
	// sinceQuorum runs from when n−f had prepared.
	sinceQuorum              consensus.Stopwatch
	sentPrepared, sentCommit bool
}

// New returns the voting of a core.
func New(c *core.Core) *Collector {
	return &Collector{Voting: core.AllToAll(c), core: c, rounds: map[uint64]*round{}}
}

// Cast implements core.Voting.
func (c *Collector) Cast(v vote.Vote) {
	if c.IsNeeded(v) && c.core.Primary() != c.core.Self {
		c.core.SendVote(c.core.Primary(), v)
	}
	c.core.SendVote(consensus.Self, v)
}

// IsNeeded reports whether the primary may still be waiting for a vote.
func (c *Collector) IsNeeded(v vote.Vote) bool {
	commit := c.core.At(v.Round).Commit
	return commit == nil || commit.View != v.View
}

// Prepared implements core.Voting. A resend goes to all, so it is not linear. Both phases together
// can take longer than the wait before a resend, so each gets a wait of its own.
func (c *Collector) Prepared(cert *vote.Certificate) {
	if cert.Round == c.core.Floor()+1 {
		c.core.PostponeResend()
	}
}

// Collect implements core.Voting.
func (c *Collector) Collect(now time.Time) (deadline time.Time) {
	maps.DeleteFunc(c.rounds, func(number uint64, _ *round) bool { return number <= c.core.Floor() })
	if c.core.Primary() != c.core.Self {
		c.tellAbsentees()
	}
	if !c.IsPrimary() {
		return time.Time{}
	}
	for s := range c.core.Open() {
		switch r := c.round(s.Round); {
		case s.Commit != nil && s.Commit.View == r.view:
			c.sendCommit(r, s.Commit)
		case s.CertifiedIn(r.view) && !r.sentPrepared:
			left := c.FastPathLeft(now, s.Round)
			if left > 0 {
				deadline = consensus.Earliest(deadline, consensus.After(now, left))
			} else {
				c.sendPrepared(r, s.Prepared)
			}
		}
	}
	return deadline
}

// IsPrimary reports whether this replica collects the votes.
func (c *Collector) IsPrimary() bool { return c.core.Primary() == c.core.Self && !c.core.Changing() }

func (c *Collector) round(number uint64) *round {
	if r := c.rounds[number]; r == nil || r.view != c.core.View() {
		c.rounds[number] = &round{view: c.core.View()}
	}
	return c.rounds[number]
}

// FastPathLeft returns how much longer the primary waits for all to vote in a round. The first
// call begins the wait, and must come when n−f have. Nobody waits for a replica that is known to be down.
func (c *Collector) FastPathLeft(now time.Time, number uint64) time.Duration {
	if c.core.AnyDown() {
		return 0
	}
	r := c.round(number)
	if !r.sinceQuorum.Running() {
		r.sinceQuorum = c.core.StartStopwatch(now)
	}
	return trailingHops*c.core.Hop + trailingSlack - c.core.Waited(now, r.sinceQuorum)
}

func (c *Collector) sendCommit(r *round, commit *vote.Certificate) {
	if r.sentCommit {
		return
	}
	r.sentCommit = true
	if commit.Kind != c.core.SecondVote {
		c.core.Out.Mark(MarkFast)
	}
	if c.Spares != nil && c.Spares(commit) {
		c.spared = commit
		return
	}
	c.spared = nil
	c.core.Out.Send(consensus.Everyone, core.Certified(commit))
}

// sendPrepared begins the slow path. A replica casts its second vote only when all earlier rounds are
// prepared or committed, so it now needs any certificate that was kept back.
func (c *Collector) sendPrepared(r *round, prepared *vote.Certificate) {
	if c.spared != nil {
		c.core.Out.Send(consensus.Everyone, core.Certified(c.spared))
		c.spared = nil
	}
	r.sentPrepared = true
	c.core.Out.Mark(MarkSlow)
	c.core.Out.Send(consensus.Everyone, core.Certified(prepared))
}
