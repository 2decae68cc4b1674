package merge

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/vote"
)

func (m *Merger) signed(s vote.Statement) vote.Vote { return m.Epoch.Committee.Sign(m.Key, m.Self, s) }

// sign seals each new block for its clients, and votes for each new round.
func (m *Merger) sign() {
	for _, number := range m.open {
		r := m.anyRound(number)
		if r.own != nil || m.ended {
			continue
		}
		for _, b := range r.blocks {
			if !m.ended {
				m.tip, m.ended = b.Hash, b.EndsEpoch
				m.Out.Decide(consensus.Inform{Vote: m.signed(vote.Statement{Kind: vote.Seal, Instance: m.cluster, Round: b.Height, Digest: b.Hash})})
			}
		}
		s, to := vote.Statement{Kind: vote.Checkpoint, Instance: m.cluster, Round: number, Digest: m.tip}, consensus.Topic
		if m.ended {
			s.Kind, s.Instance, to = vote.Handover, 0, consensus.AllClusters
		}
		r.own = new(m.signed(s))
		// Others drop the round on the strength of this vote, so a restart must be
		// able to execute it again.
		m.Out.Sync = true
		m.Out.Send(to, checkpoint{*r.own})
		m.Out.Send(consensus.Self, checkpoint{*r.own})
	}
}

// Receive takes the merger's own messages, and ignores all others.
func (m *Merger) Receive(message consensus.Message) {
	switch message := message.(type) {
	case Stable:
		m.Learn(message.Certificate)
	case checkpoint:
		m.onVote(message.Vote)
	}
}

func (m *Merger) onVote(v vote.Vote) {
	r := m.at(v.Round)
	if r == nil || v.Kind == vote.Checkpoint && v.Instance != m.cluster {
		return
	}
	m.Learn(m.Out.Count(&r.votes, v, m.Epoch.Committee.Threshold(v.Statement)))
}

func (m *Merger) commit() {
	for _, number := range m.open {
		r := m.rounds[number]
		if r == nil || r.own == nil {
			break
		}
		if m.highest != nil && m.highest.Round == number {
			m.Learn(m.highest)
		}
		if r.cert != nil && r.cert.Digest == r.own.Digest {
			m.stabilise(r.cert)
		}
	}
	if c := m.pastNoOps(); c != nil {
		m.executed = c.Round
		m.stabilise(c)
	}
}

// pastNoOps returns the furthest later checkpoint with the same last block, or
// nil. The rounds up to it are no-ops, which nobody may be able to show any more.
func (m *Merger) pastNoOps() (furthest *vote.Certificate) {
	round := m.executed
	consider := func(c *vote.Certificate) {
		if c != nil && c.Round > round && c.Digest == m.tip {
			furthest, round = c, c.Round
		}
	}
	consider(m.highest)
	for _, r := range m.rounds {
		consider(r.cert)
	}
	return furthest
}

func (m *Merger) stabilise(cert *vote.Certificate) {
	if cert.Digest != m.floorTip {
		m.Out.Decide(consensus.Commit{Cert: *cert})
	}
	m.Out.Note(stableRecord(cert))
	m.stable = cert
	m.advance(cert.Round, cert.Digest)
}

// Awaiting reports whether executed rounds have waited for their checkpoint for
// a resend interval.
func (m *Merger) Awaiting(now time.Time) bool {
	return m.executed > m.floor && m.sinceResend.Running() && m.untilResend(now) <= 0
}

func (m *Merger) untilResend(now time.Time) time.Duration {
	return consensus.ResendInterval(m.Timeout) - m.Stalled(now, m.sinceResend)
}

func (m *Merger) resend(now time.Time) (deadline time.Time) {
	if m.executed == m.floor {
		return time.Time{}
	}
	if m.Awaiting(now) {
		for _, number := range m.open {
			if r := m.rounds[number]; r != nil && r.own != nil && r.own.Kind == vote.Handover {
				m.Out.Send(consensus.AllClusters, checkpoint{*r.own})
			} else if r != nil && r.own != nil {
				m.Out.Send(consensus.Everyone, checkpoint{*r.own})
			}
		}
		m.sinceResend = m.Stall(now)
	} else if !m.sinceResend.Running() {
		m.sinceResend = m.Stall(now)
	}
	return consensus.After(now, m.untilResend(now))
}
