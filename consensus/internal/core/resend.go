package core

import (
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
	interval := consensus.ResendInterval(c.Timeout)
	if now.Sub(c.lastResend) >= interval {
		c.lastResend = now
		c.resend()
	}
	return c.lastResend.Add(interval)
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
		c.Out.Send(from, fetched{c.instance, m.round, batch})
	} else if m.round <= c.Decided() && c.highest != nil {
		c.Out.Send(from, certMessage{c.highest})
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
