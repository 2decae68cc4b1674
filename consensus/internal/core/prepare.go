package core

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

func (c *Core) onProposal(m proposal) {
	c.onPrepare(m.Vote)
	if m.View == c.view {
		c.offer(m.Round, m.batch)
	}
}

// offer keeps a batch if its round is waiting for it, and reports whether it was.
func (c *Core) offer(round uint64, batch *request.Batch) (kept bool) {
	s := c.slots[round]
	if s == nil {
		return false
	}
	if wanted := c.wanted(s); wanted == nil || wanted.Digest != batch.Digest {
		return false
	}
	s.offered = batch
	return true
}

// LacksBatch reports whether the slot has a vote or a certificate for a batch that is not here.
func (c *Core) LacksBatch(s *Slot) bool { return c.wanted(s) != nil }

// wanted returns the statement whose batch the slot lacks, or nil.
func (c *Core) wanted(s *Slot) *vote.Statement {
	st := c.strongestStatement(s)
	if st == nil || s.batch(st.Digest) != nil {
		return nil
	}
	return st
}

// strongestStatement returns the best evidence of which batch belongs in a slot, or nil.
func (c *Core) strongestStatement(s *Slot) *vote.Statement {
	switch {
	case c.isCommitted(s):
		return &s.Commit.Statement
	case s.CertifiedIn(c.view):
		return &s.Prepared.Statement
	}
	return c.proposedStatement(s)
}

func (c *Core) onPrepare(v vote.Vote) {
	s := c.SlotFor(v.Round)
	if s == nil {
		return
	}
	cert := c.Out.Count(&s.prepares, v, c.Group.Quorum())
	if v.View < c.view {
		return
	}
	// Learn decides whether the prepares of all commit the round. These conditions only spare work.
	if c.FastPath && c.secondVoteNamesBatch() && s.Commit == nil {
		c.Learn(s.prepares.Certificate(v.Statement, len(c.Group)))
	}
	c.onPrepared(cert)
}

// onPrepared takes a certificate, counted here or passed on by a peer. The
// second is how a replica in the dark prepares (Figure 6, line 11).
func (c *Core) onPrepared(cert *vote.Certificate) {
	if cert == nil {
		return
	}
	if s := c.SlotFor(cert.Round); s != nil && (s.Prepared == nil || s.Prepared.View < cert.View) {
		s.Prepared = cert
		c.Voting.Prepared(cert)
	}
}

// prepare votes for the view's first proposal in each round (Figure 3, line 10).
//
// A replica prepares once for each view and round, and records that before the vote leaves. Two
// quorums share an honest replica, so no view can certify two batches for one round.
func (c *Core) prepare(now time.Time) {
	if c.Changing() {
		return
	}
	for s := range c.Open() {
		proposed := c.proposalFor(s)
		// The vote log forgets decided rounds, so a vote in one of those might be a second vote.
		if proposed == nil || s.preparedIn(c.view) || s.Round <= c.Start() {
			continue
		}
		// A planned batch may have been committed in an earlier view. To prepare any other in its
		// round would let this view commit a second one there.
		plannedDigest, planned := c.Planned(s.Round)
		if planned && plannedDigest != proposed.Digest || !planned && !c.Agenda.Admits(s.Round, proposed.Digest) {
			c.complain(c.view)
			continue
		}
		// A planned batch is not judged by its time again, since the view has no other choice.
		batch := s.batch(proposed.Digest)
		if batch == nil || !planned && consensus.FromTheFuture(now, batch) {
			continue
		}
		v := c.sign(vote.Prepare, s.Round, proposed.Digest)
		c.persistPrepare(s, prepareRecord{v, proposed.Share}, batch)
		c.Voting.Cast(v)
	}
}

// holdPrepared persists each certificate of the view whose batch is here (Figure 3, line 16).
//
// A second vote may follow only after that. It is a promise to report the certificate in every
// later view change, and a replica that had lost it in a crash could not keep the promise.
func (c *Core) holdPrepared() {
	if c.Changing() {
		return
	}
	for s := range c.Open() {
		if s.CertifiedIn(c.view) && !s.HeldIn(c.view) {
			if batch := s.batch(s.Prepared.Digest); batch != nil {
				c.persistHeld(s, s.Prepared, batch)
			}
		}
	}
}
