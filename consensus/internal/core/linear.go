package core

import (
	"errors"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/gather"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
)

// With Linear, both phases go from all to one and back (section 5.4). A stalled
// replica's resend gives its partials to everyone, and then each aggregates.

// support is a partial for a prepare or a check-commit.
type support struct{ vote.Partial }

func (m support) Encode(w *codec.Writer) {
	w.Byte(tagSupport)
	m.Partial.Encode(w)
}

func (m support) String() string {
	if m.Claim().Kind == vote.Prepare {
		return m.Claim().As("support")
	}
	return m.Claim().As("support-cc")
}

// Falsify signs something else, or sends a bad signature.
func (m support) Falsify(l consensus.Liar) consensus.Message {
	return support{gather.Falsify(m.Partial, l)}
}

// recovery has the check-commits of f+1. It commits nothing, and shows who has
// the rounds up to its own.
type recovery struct{ cert *vote.Certificate }

func (m recovery) Encode(w *codec.Writer) {
	w.Byte(tagRecovery)
	m.cert.Encode(w)
}

func (m recovery) String() string { return m.cert.As("recovery") }

// Falsify passes it off as a commit certificate.
func (m recovery) Falsify(consensus.Liar) consensus.Message { return certMessage{m.cert} }

func (v Variant) verifyLinear(committee *vote.Committee, m consensus.Message) error {
	switch m := m.(type) {
	case support:
		if kind := m.Claim().Kind; v.Linear && (kind == vote.Prepare || kind == v.Second) {
			return nil
		}
	case recovery:
		if v.Linear && m.cert.Kind == v.Second {
			return committee.VerifySigners(m.cert, committee.F()+1)
		}
	}
	return errors.New("a message that this protocol never sends")
}

// partials is the part of a slot that only Linear uses.
type partials struct {
	supports, confirmations gather.Shares
	// mine has this replica's last of each, which are slow to sign.
	mine [2]vote.Partial
	// stuck runs from when f+1 check-commits were here without a quorum.
	stuck consensus.Stall
	// recovered is one more than the view of the last recovery certificate made.
	recovered uint64
	fetched   bool
}

// partial returns the message that stands for one of this replica's votes.
func (c *Core) partial(s *Slot, st vote.Statement) support {
	p := &s.mine[0]
	if st.Kind == c.Second {
		p = &s.mine[1]
	}
	if p.Claim().Statement != st {
		*p = c.committee.SignPartial(c.Key, c.Self, st)
	}
	return support{*p}
}

// collector is who aggregates a statement: the primary, or for a check-commit
// each validator in turn, but for those known to be down.
func (c *Core) collector(st vote.Statement) int {
	if st.Kind == vote.Prepare {
		return c.primary()
	}
	seat := int(st.Round % uint64(len(c.group)))
	for c.peers[seat].down {
		seat = (seat + 1) % len(c.group)
	}
	return seat
}

// share sends a vote to all, or else its partial to the collector. That is counted
// here too, in case this replica has to aggregate.
func (c *Core) share(s *Slot, v vote.Vote) {
	if !c.Linear {
		c.cast(v)
		return
	}
	m := c.partial(s, v.Statement)
	c.Out.Send(c.collector(v.Statement), m)
	c.Out.Send(consensus.Self, m)
}

func (c *Core) onSupport(from int, m support) {
	switch s := c.slot(m.Claim().Round); {
	case s == nil || m.Claim().Instance != c.instance:
	case m.Claim().Kind == vote.Prepare:
		c.gatherer.Add(&s.supports, from, m.Partial)
	default:
		c.gatherer.Add(&s.confirmations, from, m.Partial)
	}
}

// aggregate makes the certificates whose partials are here.
func (c *Core) aggregate(now time.Time) (deadline time.Time) {
	for s := range c.open() {
		if s.cert == nil || s.cert.View < c.view {
			c.gatherer.Combine(&s.supports, c.view, c.group.Quorum(), c.certifyAll)
		}
		if s.Commit == nil && s.Round != c.Decided() {
			c.gatherer.Combine(&s.confirmations, 0, c.group.Quorum(), c.certifyAll)
			deadline = consensus.Earliest(deadline, c.offerRecovery(now, s))
		}
		if s.Round <= c.recovering && !s.fetched && s.certifiedIn(c.view) && c.wanted(s) != nil {
			s.fetched = true
			c.fetchFrom(s.cert.Statement, s.cert.Signers())
		}
	}
	return deadline
}

// certifyAll is Certify and CertifyCC (Figure 14, line 17).
func (c *Core) certifyAll(cert *vote.Certificate) {
	if c.Learn(cert); c.collector(cert.Statement) == c.Self {
		c.Out.Send(consensus.Everyone, certMessage{cert})
	}
}

// offerRecovery is line 9 of Figure 14. It waits a little for the quorum, which
// would save everyone a pairing.
func (c *Core) offerRecovery(now time.Time, s *Slot) (deadline time.Time) {
	mine := c.collector(vote.Statement{Kind: c.Second, Round: s.Round}) == c.Self
	if !mine || s.recovered > c.view || s.confirmations.Since(c.view) <= c.group.F() {
		return time.Time{}
	}
	if !s.stuck.Running() {
		s.stuck = c.Stall(now)
	}
	if left := consensus.ResendInterval(c.Timeout)/4 - c.Stalled(now, s.stuck); left > 0 {
		return consensus.After(now, left)
	}
	c.gatherer.Combine(&s.confirmations, c.view, c.group.F()+1, func(cert *vote.Certificate) {
		s.recovered = cert.View + 1
		c.Out.Send(consensus.Everyone, recovery{cert})
		c.onRecovery(recovery{cert})
	})
	return time.Time{}
}

// onRecovery asks a signer for the rounds that this replica lacks (line 13).
func (c *Core) onRecovery(m recovery) {
	last := min(m.cert.Round, c.committed+Window)
	if last <= c.recovering {
		return
	}
	for round := c.committed + 1; round <= last; round++ {
		if s := c.slots[round]; s == nil || !s.HeldIn(m.cert.View) {
			signers := m.cert.Signers()
			c.turn++
			c.recovering = last
			c.Out.Send(signers[c.turn%len(signers)], c.status(true))
			c.Out.Mark(consensus.MarkRecovery)
			return
		}
	}
}
