package pvp

import (
	"maps"
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/merge"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// What an answer is charged, besides any batch in it.
const (
	statusCost = 1 << 20
	askCost    = 16 << 10
)

// chainsPerResendInterval is the most chains that ask at the usual rate.
const chainsPerResendInterval = 8

// paceStatuses lengthens the interval between a chain's statuses if many chains are stalled. When
// the network is slow they all are, and each status goes to all and is answered by all. At a fixed
// rate those would keep the network slow.
func (e *engine) paceStatuses(now time.Time) {
	interval := consensus.ResendInterval(e.Timeout)
	stalled := 0
	for _, c := range e.chains {
		if c.sinceResend.Running() && c.Waited(now, c.sinceResend) >= interval {
			stalled++
		}
	}
	e.statusInterval = max(interval, interval*time.Duration(stalled)/chainsPerResendInterval)
}

// resend asks again for whatever the chain has been waiting for (section 3.4).
func (c *chain) resend(now time.Time, lacksCheckpoint bool) (next time.Time) {
	next = c.askAgainForLacking(now)
	if !c.active() && !c.Behind() && !lacksCheckpoint {
		c.sinceResend = consensus.Stopwatch{}
		return next
	}
	interval := c.statusInterval
	due := lacksCheckpoint
	if c.sinceResend.Running() {
		due = c.Waited(now, c.sinceResend) >= interval
	}
	if due || !c.sinceResend.Running() {
		c.sinceResend = c.StartStopwatch(now)
	}
	if due {
		c.Out.Send(consensus.Everyone, c.status(true))
		c.askForCurrent()
	}
	return consensus.Earliest(next, consensus.After(now, interval-c.Waited(now, c.sinceResend)))
}

// askAgainForLacking asks for the committed proposals that are missing, once in each resend interval.
func (c *chain) askAgainForLacking(now time.Time) (next time.Time) {
	interval := consensus.ResendInterval(c.Timeout)
	switch {
	case c.lacking == 0:
		c.sinceLacking = consensus.Stopwatch{}
		return time.Time{}
	case !c.sinceLacking.Running():
		c.sinceLacking = c.StartStopwatch(now)
	case c.Waited(now, c.sinceLacking) >= interval:
		c.sinceLacking = c.StartStopwatch(now)
		c.askForCertified()
	}
	return consensus.After(now, interval-c.Waited(now, c.sinceLacking))
}

// askForWithheld asks for each recent proposal that others have accepted and that is not on its way
// here. A leader can keep a replica in the dark in each of its views. Up to f of those who voted may
// be in league with it, so f+1 are asked in turn. Many views can pass meanwhile.
func (c *chain) askForWithheld(now time.Time) (deadline time.Time) {
	first := max(c.completeThrough, c.Floor(), c.view-min(c.view, window)) + 1
	for view := first; view <= c.view+1; view++ {
		s := c.slots[view]
		if s == nil || s.asks > c.group.F() || s.proposal != nil {
			continue
		}
		backers := c.backers(s)
		if backers == nil {
			continue
		}
		if c.untilAsk(now, s, backers.Digest) <= 0 {
			c.askNextBacker(s, backers)
			s.asks, s.sinceAsk = s.asks+1, c.StartStopwatch(now)
		}
		deadline = consensus.Earliest(deadline, consensus.After(now, c.untilAsk(now, s, backers.Digest)))
	}
	return deadline
}

// An answer takes this many hops, and the slack on top.
const (
	answerHops  = 3
	answerSlack = 2 * time.Millisecond
)

// untilAsk waits longer for each further answer, in case it is the network that is slow.
func (c *chain) untilAsk(now time.Time, s *slot, digest sig.Hash) time.Duration {
	left := s.missed.PatienceLeft(now, c.Conditions, digest)
	if s.asks == 0 {
		return left
	}
	patience := time.Duration(s.asks) * (answerHops*c.Hop + answerSlack)
	return max(left, patience-c.Waited(now, s.sinceAsk))
}

// askForCertificate is for the next leader, in the Certifying state. Liars may have given their syncs
// to others only. Those have then left the view, and all wait for this replica's proposal.
func (c *chain) askForCertificate(now time.Time) (deadline time.Time) {
	if c.leader(c.view+1) != c.Self || c.askedInView == c.view {
		return time.Time{}
	}
	if left := answerHops*c.Hop + answerSlack - c.Waited(now, c.inCertifying); left > 0 {
		return consensus.After(now, left)
	}
	c.askedInView = c.view
	c.Out.Send(consensus.Everyone, c.status(true))
	return time.Time{}
}

// askNextBacker passes over those who owe an answer, if it can. Otherwise the same liars would cost
// this replica a wait in view after view, and the chains that it leads would wait with it.
func (c *chain) askNextBacker(s *slot, backers *vote.Certificate) {
	if s.asks > 0 {
		c.unanswering.Add(s.asked)
	}
	leader := c.leader(backers.View)
	others := slices.DeleteFunc(backers.Signers(), func(seat int) bool { return seat == leader })
	if answering := slices.DeleteFunc(slices.Clone(others), c.unanswering.Has); len(answering) > 0 {
		others = answering
	}
	if len(others) > 0 {
		c.turn++
		s.asked = c.sendAsk(others, backers.View)
	}
}

// backers returns the syncs of f+1 or more for one proposal of the slot, or nil.
func (c *chain) backers(s *slot) *vote.Certificate {
	if s.cert != nil {
		return s.cert
	}
	for seat := range c.group {
		v := s.syncs.Of(seat)
		if v == nil || v.Digest == (sig.Hash{}) {
			continue
		}
		if claims := s.syncs.Certificate(v.Statement, c.group.F()+1); claims != nil {
			return claims
		}
	}
	return nil
}

func (c *chain) askForCertified() {
	c.turn++
	c.askFor(c.lacking)
	for _, view := range slices.Sorted(maps.Keys(c.slots)) {
		if s := c.slots[view]; s.cert != nil && !s.complete() && view > c.completeThrough && view != c.lacking {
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

func (c *chain) sendAsk(signers []int, view uint64) (to int) {
	to = signers[c.turn%len(signers)]
	if to == c.Self {
		to = signers[(c.turn+1)%len(signers)]
	}
	c.Out.Send(to, ask{c.number, view})
	return to
}

// askForCurrent fetches a proposal that f+1 have accepted (Figure 3, line 29).
func (c *chain) askForCurrent() {
	s := c.slots[c.view]
	if s == nil || s.proposal != nil || !c.recording() {
		return
	}
	if backers := c.backers(s); backers != nil {
		c.turn++
		c.sendAsk(backers.Signers(), c.view)
	}
}

func (c *chain) onAsk(now time.Time, from int, m ask) {
	allowance := &c.allowances[from]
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
	c.onProposal(m.proposal)
	if had {
		return
	}
	c.Out.Mark(consensus.MarkFetch)
	// Each answer may show the next gap, which need not wait for the timer.
	if was := c.lacking; view == was {
		c.commit()
		if c.lacking > 0 && c.lacking != was {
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
	allowance := &c.allowances[from]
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
