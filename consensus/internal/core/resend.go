package core

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/vote"
)

// What an answer is charged, besides any batch in it.
const (
	statusCost = 1 << 20
	fetchCost  = 16 << 10
)

func (c *Core) status(reply bool) status {
	m := status{instance: c.instance, view: c.view, changing: c.Changing(), floor: c.floor, decided: c.Decided(), reply: reply}
	for s := range c.Open() {
		if s.CertifiedIn(c.view) {
			m.prepared |= m.bit(s.Round)
		}
		if s.Commit != nil {
			m.committed |= m.bit(s.Round)
		}
	}
	return m
}

// AskOneOf has the next of some replicas send whatever this one lacks.
func (c *Core) AskOneOf(seats []int) {
	c.fetchTurn++
	c.Out.Send(seats[c.fetchTurn%len(seats)], c.status(true))
}

// Ping sends a replica a status, which it answers if it is alive.
func (c *Core) Ping(seat int) { c.Out.Send(seat, c.status(false)) }

// Resend asks the peers for whatever may have been lost, unless it did so lately.
func (c *Core) Resend(now time.Time) (next time.Time) {
	if c.untilResend(now) <= 0 {
		c.sinceResend, c.waitIsFresh = c.StartStopwatch(now), false
		c.resend()
	}
	return consensus.After(now, c.untilResend(now))
}

// A round is overdue after this many hops without progress, and the slack on top.
const (
	overdueHops  = 6
	overdueSlack = 20 * time.Millisecond
)

// UntilOverdue returns how much longer a step that has been awaited since the stopwatch began may take.
func (c *Core) UntilOverdue(now time.Time, since consensus.Stopwatch) time.Duration {
	return overdueHops*c.Hop + overdueSlack - c.Idled(now, since)
}

// untilResend is short for the first resend of a wait. Otherwise a member that keeps
// something from a few would cost them a whole interval in every round.
func (c *Core) untilResend(now time.Time) time.Duration {
	if !c.sinceResend.Running() {
		return 0
	}
	left := consensus.ResendInterval(c.Timeout) - c.Waited(now, c.sinceResend)
	if c.waitIsFresh {
		return min(left, c.UntilOverdue(now, c.sinceResend))
	}
	return left
}

func (c *Core) resend() {
	c.fetchTurn++
	c.Out.Send(consensus.Everyone, c.status(false))
	for s := range c.Open() {
		if st := c.wanted(s); st != nil {
			c.FetchFrom(*st, c.holdersOf(s, *st))
		}
	}
	if c.Changing() {
		c.sendViewState()
		for _, m := range c.states() {
			c.fetchFor(m)
		}
		return
	}
	c.fetchPlanned()
}

// holdersOf returns those who have voted for the batch that a slot wants, and so should have it.
func (c *Core) holdersOf(s *Slot, wanted vote.Statement) []int {
	switch {
	case c.isCommitted(s):
		return s.Commit.Signers()
	case s.CertifiedIn(c.view):
		return s.Prepared.Signers()
	}
	var holders []int
	for _, v := range slices.Concat(s.prepares.Votes(), c.Voting.UncountedPrepares(s.Round)) {
		if v.Statement == wanted {
			holders = append(holders, v.Signer)
		}
	}
	return holders
}

// onStatus sends a peer what it lacks. The reply lets it do the same for us,
// since we may not know that we have missed anything.
func (c *Core) onStatus(now time.Time, from int, m status) {
	allowance := &c.peers[from].allowance
	if !allowance.Allows(now) {
		return
	}
	allowance.Spend(now, statusCost)
	if !m.reply {
		c.Out.Send(from, c.status(true))
	}
	if c.Decided() > m.decided {
		c.Out.Send(from, certMessage{c.highest})
	}
	for _, cert := range c.Agenda.ProofsFor(m.view, m.floor) {
		c.Out.Send(from, certMessage{cert})
	}
	enteredView := c.entered.view()
	awaitsOurView := m.changing && m.view == enteredView && c.entered != nil
	if enteredView > m.view || awaitsOurView {
		c.Out.Send(from, c.entered)
	}
	for _, v := range c.complaints(max(m.view, enteredView)) {
		c.SendVote(from, v)
	}
	for s := range c.Open() {
		c.resendRound(from, m, s)
	}
}

// resendRound sends a peer what its status lacks of one round.
func (c *Core) resendRound(to int, theirs status, s *Slot) {
	if s.Round <= theirs.floor || s.Round > theirs.floor+Window {
		return
	}
	lacksPrepared := theirs.prepared&theirs.bit(s.Round) == 0
	lacksCommit := theirs.committed&theirs.bit(s.Round) == 0
	if c.isCommitted(s) && lacksCommit {
		c.Out.Send(to, certMessage{s.Commit})
	}
	if theirs.view != c.view || c.Changing() {
		return
	}
	switch {
	case !lacksPrepared:
	case s.CertifiedIn(c.view):
		c.Out.Send(to, certMessage{s.Prepared})
	default:
		if proposed := c.proposalFor(s); proposed != nil && c.Primary() != c.Self {
			c.SendVote(to, *proposed)
		}
		if s.preparedIn(c.view) {
			c.Voting.Repeat(to, s.ownPrepare.Vote)
		}
	}
	if lacksCommit && s.secondVote != nil && s.secondVote.View == c.view {
		c.Voting.Repeat(to, *s.secondVote)
	}
}
