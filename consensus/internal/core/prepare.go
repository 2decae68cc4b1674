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

// offer keeps a batch if its round is waiting for it.
func (c *Core) offer(round uint64, batch *request.Batch) bool {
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

// wanted returns the statement whose batch the slot lacks, or nil.
func (c *Core) wanted(s *Slot) *vote.Statement {
	var st *vote.Statement
	if c.settles() && s.Commit != nil {
		st = &s.Commit.Statement
	} else if s.certifiedIn(c.view) {
		st = &s.cert.Statement
	} else if p := c.proposalFor(s); p != nil {
		st = &p.Statement
	} else if backers := c.backers(s); backers != nil {
		st = &backers.Statement
	}
	if st == nil || s.batch(st.Digest) != nil {
		return nil
	}
	return st
}

func (c *Core) onPrepare(v vote.Vote) {
	s := c.slot(v.Round)
	if s == nil {
		return
	}
	cert := c.Out.Count(&s.prepares, v, c.group.Quorum())
	if v.View < c.view {
		return
	}
	c.onPrepared(cert)
}

// onPrepared takes a certificate, counted here or passed on by a peer. The
// second is how a replica in the dark prepares (Figure 6, line 11).
func (c *Core) onPrepared(cert *vote.Certificate) {
	if cert == nil {
		return
	}
	if s := c.slot(cert.Round); s != nil && (s.cert == nil || s.cert.View < cert.View) {
		s.cert = cert
		// A resend goes to all, and the two phases together can outlast its interval.
		if c.Linear && cert.Round == c.committed+1 {
			c.busy = false
		}
	}
}

// prepare votes for the view's first proposal in each round (Figure 3, line 10).
func (c *Core) prepare(now time.Time) {
	if c.Changing() {
		return
	}
	for s := range c.open() {
		p := c.proposalFor(s)
		// The vote log forgets decided rounds, so a vote there might be a second.
		if p == nil || s.preparedIn(c.view) || s.Round <= c.Start() {
			continue
		}
		digest, planned := c.entered.planned(s.Round)
		if planned && digest != p.Digest || !planned && !c.admits(s.Round, p.Digest) {
			c.complain(c.view)
			continue
		}
		batch := s.batch(p.Digest)
		if batch == nil || !planned && consensus.FromTheFuture(now, batch) {
			continue
		}
		v := c.sign(vote.Prepare, s.Round, p.Digest)
		c.persistPrepare(s, acceptance{v, p.Share}, batch)
		c.share(s, v)
	}
}

// certify stores each certificate of the view whose batch is here (Figure 3,
// line 16).
func (c *Core) certify() {
	if c.Changing() {
		return
	}
	for s := range c.open() {
		if s.certifiedIn(c.view) && !s.HeldIn(c.view) {
			if batch := s.batch(s.cert.Digest); batch != nil {
				c.persistHeld(s, s.cert, batch)
			}
		}
	}
}
