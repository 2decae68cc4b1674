package core

import (
	"cmp"
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// fetchWithheld asks, once, for each proposal that others have voted for and that is not
// on its way here. A primary can keep a replica in the dark, and nobody else would complain.
func (c *Core) fetchWithheld(now time.Time) (deadline time.Time) {
	for s := range c.Open() {
		if s.askedIn > c.view || s.Round <= c.Decided() || c.Changing() {
			continue
		}
		backers := c.withheld(s)
		if backers == nil {
			continue
		}
		left := s.missed.PatienceLeft(now, c.Conditions, backers.Digest)
		if left > 0 {
			deadline = consensus.Earliest(deadline, consensus.After(now, left))
			continue
		}
		s.askedIn = c.view + 1
		others := slices.DeleteFunc(backers.Signers(), func(seat int) bool { return seat == c.Self || seat == c.Primary() })
		if len(others) > 0 {
			c.fetchTurn++
			c.FetchFrom(backers.Statement, others)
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
	case s.CertifiedIn(c.view):
		return s.Prepared
	}
	return c.backers(s)
}

// backers returns the prepares of f+1 for one batch in this view, or nil.
func (c *Core) backers(s *Slot) *vote.Certificate {
	if s.prepares.Since(c.view) <= c.Group.F() {
		return nil
	}
	for _, v := range s.prepares.Votes() {
		if count := s.prepares.Count(v.Statement); v.View == c.view && count > c.Group.F() {
			return s.prepares.Certificate(v.Statement, count)
		}
	}
	return nil
}

// find returns a round's batch with the digest, or nil.
func (c *Core) find(round uint64, digest sig.Hash) *request.Batch {
	if s := c.slots[round]; s != nil && s.batch(digest) != nil {
		return s.batch(digest)
	}
	return cmp.Or(request.Builtin(digest), c.gathered[digest])
}

// FetchFrom asks the signers of a statement for its batch, each in turn.
func (c *Core) FetchFrom(st vote.Statement, signers []int) {
	if to := signers[c.fetchTurn%len(signers)]; to != c.Self {
		c.Out.Send(to, fetch{c.instance, st.Round, st.Digest})
	}
}

// fetchPlanned asks for the batches that this replica, as primary, must propose again and lacks.
func (c *Core) fetchPlanned() {
	if c.Primary() != c.Self || c.entered == nil {
		return
	}
	for _, step := range c.entered.plan {
		if step.Round > c.Decided() && c.find(step.Round, step.Digest) == nil {
			c.FetchFrom(step.Statement, c.entered.holdersOf(step))
		}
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
	case s.CertifiedIn(c.view):
		c.Out.Send(to, certMessage{s.Prepared})
	case c.proposalFor(s) != nil:
		c.Out.Send(to, voteMessage{*c.proposalFor(s)})
	}
}

func (c *Core) onFetched(m fetched) {
	kept := c.offer(m.round, m.batch)
	if kept {
		c.Out.Mark(consensus.MarkFetch)
	} else if c.mustRepropose(m.round, m.batch.Digest) {
		c.gathered[m.batch.Digest] = m.batch
		c.Out.Mark(consensus.MarkFetch)
	}
}

// mustRepropose reports whether this replica, as primary, may need the batch.
func (c *Core) mustRepropose(round uint64, digest sig.Hash) bool {
	if c.Primary() != c.Self {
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
