package core

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// What an answer is charged, besides any batch in it.
const (
	statusCost = 1 << 20
	fetchCost  = 16 << 10
)

func (c *Core) status(reply bool) status {
	m := status{instance: c.instance, view: c.view, changing: c.Changing(), committed: c.committed, decided: c.Decided(), reply: reply}
	for s := range c.open() {
		if s.certifiedIn(c.view) {
			m.certified |= 1 << (s.Round - c.committed - 1)
		}
		if s.Commit != nil {
			m.finished |= 1 << (s.Round - c.committed - 1)
		}
	}
	return m
}

// Resend asks the peers for whatever may have been lost, unless it did so lately.
func (c *Core) Resend(now time.Time) (next time.Time) {
	if c.untilResend(now) <= 0 {
		c.sinceResend, c.waitIsFresh = c.Stall(now), false
		c.resend()
	}
	return consensus.After(now, c.untilResend(now))
}

// A round is overdue after this many hops without progress, and the slack on top.
const (
	overdueHops  = 6
	overdueSlack = 20 * time.Millisecond
)

// untilResend is short for the first resend of a wait. Otherwise a member that keeps
// something from a few would cost them a whole interval in every round.
func (c *Core) untilResend(now time.Time) time.Duration {
	if !c.sinceResend.Running() {
		return 0
	}
	left := consensus.ResendInterval(c.Timeout) - c.Stalled(now, c.sinceResend)
	if c.waitIsFresh {
		return min(left, overdueHops*c.Hop+overdueSlack-c.Idled(now, c.sinceResend))
	}
	return left
}

// fetchWithheld asks, once, for each proposal that others have voted for and that is not
// on its way here. A primary can keep a replica in the dark, and nobody else would complain.
func (c *Core) fetchWithheld(now time.Time) (deadline time.Time) {
	for s := range c.open() {
		if s.askedIn > c.view || s.Round <= c.Decided() || c.Changing() {
			continue
		}
		backers := c.withheld(s)
		if backers == nil {
			continue
		}
		if s.missedSince.IsZero() || c.Arriving(backers.Digest) {
			s.missedSince = now
		}
		if left := c.FetchPatience() - now.Sub(s.missedSince); left > 0 {
			deadline = consensus.Earliest(deadline, consensus.After(now, left))
			continue
		}
		s.askedIn = c.view + 1
		others := slices.DeleteFunc(backers.Signers(), func(seat int) bool { return seat == c.Self || seat == c.primary() })
		if len(others) > 0 {
			c.turn++
			c.fetchFrom(backers.Statement, others)
		}
	}
	return deadline
}

// withheld returns the votes, f+1 or more, for a proposal of which the slot lacks the
// batch or the primary's word.
func (c *Core) withheld(s *Slot) *vote.Certificate {
	switch {
	case s.preparedIn(c.view) || s.HeldIn(c.view) || s.Settled != nil:
		return nil
	case s.certifiedIn(c.view):
		return s.cert
	}
	return c.backers(s)
}

// backers returns the prepares of f+1 for one batch in this view, or nil.
func (c *Core) backers(s *Slot) *vote.Certificate {
	if s.prepares.Since(c.view) <= c.group.F() {
		return nil
	}
	for _, v := range s.prepares.Votes() {
		if count := s.prepares.Count(v.Statement); v.View == c.view && count > c.group.F() {
			return s.prepares.Certificate(v.Statement, count)
		}
	}
	return nil
}

func (c *Core) resend() {
	c.turn++
	c.Out.Send(consensus.Everyone, c.status(false))
	for s := range c.open() {
		switch st := c.wanted(s); {
		case st == nil:
		case st.Kind == vote.Commit:
			c.fetchFrom(*st, s.Commit.Signers())
		case s.certifiedIn(c.view):
			c.fetchFrom(*st, s.cert.Signers())
		default:
			c.fetchFrom(*st, append(s.prepares.Certificate(*st, s.prepares.Count(*st)).Signers(), s.supports.Signers(*st)...))
		}
	}
	if c.Changing() {
		c.sendViewState()
		for _, m := range c.states() {
			c.fetchFor(m)
		}
		return
	}
	if c.primary() == c.Self && c.entered != nil {
		for _, cert := range c.entered.plan {
			if cert.Round > c.Decided() && c.find(cert.Round, cert.Digest) == nil {
				c.fetchFrom(cert.Statement, cert.Signers())
			}
		}
	}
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
	theirs, _ := vote.Incarnation(m.view)
	for _, stop := range c.stops {
		if number, _ := vote.Incarnation(stop.View); number >= theirs || resumesAfter(stop) > m.committed {
			c.Out.Send(from, certMessage{stop})
		}
	}
	if view := c.entered.view(); view > m.view || view == m.view && m.changing && c.entered != nil {
		c.Out.Send(from, c.entered)
	}
	for _, v := range c.complaints(max(m.view, c.entered.view())) {
		c.Out.Send(from, voteMessage{v})
	}
	c.resendRounds(from, m)
}

func (c *Core) resendRounds(to int, m status) {
	send := func(v *vote.Vote) {
		switch {
		case v == nil || v.View != c.view:
		case c.Linear && v.Signer == c.Self:
			// A restart forgets its own partials, like all others.
			m := c.partial(c.slots[v.Round], v.Statement)
			c.Out.Send(to, m)
			c.Out.Send(consensus.Self, m)
			if v.Kind == vote.Prepare && c.primary() == c.Self {
				c.Out.Send(to, voteMessage{*v})
			}
		default:
			c.Out.Send(to, voteMessage{*v})
		}
	}
	for s := range c.open() {
		if s.Round <= m.committed || s.Round > m.committed+Window {
			continue
		}
		bit := uint64(1) << (s.Round - m.committed - 1)
		if c.settles() && s.Commit != nil && m.finished&bit == 0 {
			c.Out.Send(to, certMessage{s.Commit})
		}
		if m.view != c.view || c.Changing() {
			continue
		}
		switch {
		case m.certified&bit != 0:
		case s.certifiedIn(c.view):
			c.Out.Send(to, certMessage{s.cert})
		default:
			if c.primary() != c.Self {
				send(c.proposalFor(s))
			}
			if s.prepared != nil {
				send(&s.prepared.Vote)
			}
		}
		if m.finished&bit == 0 {
			send(s.checked)
		}
	}
}

// find returns a round's batch with the digest, or nil.
func (c *Core) find(round uint64, digest sig.Hash) *request.Batch {
	if s := c.slots[round]; s != nil && s.batch(digest) != nil {
		return s.batch(digest)
	}
	return c.gathered[digest]
}

// fetchFrom asks the signers of a statement for its batch, each in turn.
func (c *Core) fetchFrom(st vote.Statement, signers []int) {
	if to := signers[c.turn%len(signers)]; to != c.Self {
		c.Out.Send(to, fetch{c.instance, st.Round, st.Digest})
	}
}

func (c *Core) fetchFor(m *viewState) {
	if m.Signer == c.Self {
		return
	}
	for _, cert := range c.missing(m) {
		c.Out.Send(m.Signer, fetch{c.instance, cert.Round, cert.Digest})
	}
}

func (c *Core) onFetch(now time.Time, from int, m fetch) {
	allowance := &c.peers[from].allowance
	if !allowance.Allows(now) {
		return
	}
	allowance.Spend(now, fetchCost)
	if batch := c.find(m.round, m.digest); batch != nil {
		allowance.Spend(now, len(batch.Raw))
		c.showProposed(from, m.round)
		c.Out.Send(from, fetched{c.instance, m.round, batch})
	} else if m.round <= c.Decided() && c.highest != nil {
		c.Out.Send(from, certMessage{c.highest})
	}
}

// showProposed sends what makes a round's batch acceptable to one who never heard from the primary.
func (c *Core) showProposed(to int, round uint64) {
	s := c.slots[round]
	switch {
	case s == nil:
	case s.certifiedIn(c.view):
		c.Out.Send(to, certMessage{s.cert})
	case c.proposalFor(s) != nil:
		c.Out.Send(to, voteMessage{*c.proposalFor(s)})
	}
}

func (c *Core) onFetched(m fetched) {
	if c.offer(m.round, m.batch) {
		c.Out.Mark(consensus.MarkFetch)
	} else if c.mustRepropose(m.round, m.batch.Digest) {
		c.gathered[m.batch.Digest] = m.batch
		c.Out.Mark(consensus.MarkFetch)
	}
}

// mustRepropose reports whether this replica, as primary, may need the batch.
func (c *Core) mustRepropose(round uint64, digest sig.Hash) bool {
	if c.primary() != c.Self {
		return false
	}
	for _, m := range c.states() {
		for _, cert := range c.missing(m) {
			if cert.Round == round && cert.Digest == digest {
				return true
			}
		}
	}
	planned, ok := c.entered.planned(round)
	return ok && planned == digest && round > c.Decided() && c.find(round, digest) == nil
}
