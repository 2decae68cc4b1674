package pvp

import (
	"maps"
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/merge"
)

// What an answer is charged, besides any batch in it.
const (
	statusCost = 1 << 20
	askCost    = 16 << 10
)

// resend asks again for whatever the chain has been waiting for (section 3.4).
func (c *chain) resend(now time.Time, lost bool) (next time.Time) {
	interval := consensus.ResendInterval(c.Timeout)
	if c.lacking == 0 {
		c.lackingSince = time.Time{}
	} else if c.lackingSince.IsZero() {
		c.lackingSince = now
	} else if now.Sub(c.lackingSince) >= interval {
		c.lackingSince = now
		c.askForCertified()
	}
	if c.lacking > 0 {
		next = c.lackingSince.Add(interval)
	}
	if !c.active() && !c.Behind() && !lost {
		c.lastResend = time.Time{}
		return next
	}
	if c.lastResend.IsZero() && !lost {
		c.lastResend = now
	} else if now.Sub(c.lastResend) >= interval {
		c.lastResend = now
		c.Out.Send(consensus.Everyone, c.status(true))
		c.askForCurrent()
	}
	return consensus.Earliest(next, c.lastResend.Add(interval))
}

func (c *chain) askForCertified() {
	c.turn++
	c.askFor(c.lacking)
	for _, view := range slices.Sorted(maps.Keys(c.slots)) {
		if s := c.slots[view]; s.cert != nil && !s.complete() && view > c.whole && view != c.lacking {
			c.askFor(view)
		}
	}
}

// askFor asks those who voted for a view's proposal, or for its child, in turn.
func (c *chain) askFor(view uint64) {
	for _, v := range []uint64{view, view + 1} {
		if s := c.slots[v]; s != nil && s.cert != nil {
			c.sendAsk(s.cert.Signers(), view)
			return
		}
	}
}

func (c *chain) sendAsk(signers []int, view uint64) {
	to := signers[c.turn%len(signers)]
	if to == c.Self {
		to = signers[(c.turn+1)%len(signers)]
	}
	c.Out.Send(to, ask{c.number, view})
}

// askForCurrent fetches a proposal that f+1 have accepted (Figure 3, line 29).
func (c *chain) askForCurrent() {
	s := c.slots[c.view]
	if s == nil || s.proposal != nil || !c.recording() {
		return
	}
	for _, v := range s.syncs.Votes() {
		if claims := s.syncs.Certificate(v.Statement, c.group.F()+1); claims != nil && !(sync{Vote: v}).empty() {
			c.turn++
			c.sendAsk(claims.Signers(), c.view)
			return
		}
	}
}

func (c *chain) onAsk(now time.Time, from int, m ask) {
	allowance := &c.peers[from]
	if !allowance.Allows(now) {
		return
	}
	allowance.Spend(now, askCost)
	s := c.slots[m.view]
	switch {
	case s == nil && m.view <= c.Floor() && c.Highest() != nil:
		c.Out.Send(from, merge.Stable{Certificate: c.Highest()})
	case s.complete():
		allowance.Spend(now, len(s.proposal.batch.Raw))
		c.Out.Send(from, fetched{s.proposal, s.cert})
	case s != nil && s.stored:
		allowance.Spend(now, len(s.proposal.batch.Raw))
		c.Out.Send(from, fetched{proposal: s.proposal})
	}
}

func (c *chain) onFetched(m fetched) {
	view := m.proposal.View
	had := c.slots[view] != nil && c.slots[view].proposal != nil && c.slots[view].proposal.Statement == m.proposal.Statement
	c.prepare(m.cert)
	if c.onProposal(m.proposal); had {
		return
	}
	c.Out.Mark(consensus.MarkFetch)
	// Each answer may show the next gap, which need not wait for the timer.
	if was := c.lacking; view == was {
		if c.commit(); c.lacking > 0 && c.lacking != was {
			c.askFor(c.lacking)
		}
	}
}

func (c *chain) status(resend bool) status {
	m := status{instance: c.number, wanted: c.wanted, resend: resend, prepared: c.preparedSet()}
	if c.Highest() != nil {
		m.stable = c.Highest().Round
	}
	// The two that prove the last commit.
	for _, view := range []uint64{c.decided + 1, c.decided + 2} {
		if s := c.slots[view]; s != nil && s.cert != nil && !slices.Contains(m.prepared, s.cert) {
			m.prepared = append(m.prepared, s.cert)
		}
	}
	for _, v := range c.latest.Votes() {
		if v.View+1 >= c.view || v.Signer == c.Self {
			m.syncs = append(m.syncs, v)
		}
	}
	return m
}

// onStatus answers the resend flag with all that this replica knows of the view.
func (c *chain) onStatus(now time.Time, from int, m status) {
	for _, cert := range m.prepared {
		c.prepare(cert)
	}
	for _, v := range m.syncs {
		c.onSync(sync{Vote: v})
	}
	c.synchronize(now)
	c.want(m.wanted)
	allowance := &c.peers[from]
	if !allowance.Allows(now) {
		return
	}
	allowance.Spend(now, statusCost)
	if highest := c.Highest(); highest != nil && highest.Round > m.stable {
		c.Out.Send(from, merge.Stable{Certificate: highest})
	}
	if m.resend {
		c.Out.Send(from, c.status(false))
	}
}
