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
		if r.checkpoint != nil || m.ended {
			continue
		}
		m.sealBlocks(r)
		r.checkpoint = m.checkpointOf(number)
		if !r.deferred {
			m.voteFor(r)
		}
	}
}

// sealBlocks stops at a block that ends the epoch. Those after it are void.
func (m *Merger) sealBlocks(r *round) {
	for _, b := range r.blocks {
		seal := m.signed(vote.Statement{Kind: vote.Seal, Instance: m.cluster, Round: b.Height, Digest: b.Hash})
		m.Out.Decide(consensus.Inform{Vote: seal})
		m.tip, m.ended = b.Hash, b.EndsEpoch
		if m.ended {
			return
		}
	}
}

// checkpointOf returns that of the round just sealed, or the handover if it has ended the epoch.
func (m *Merger) checkpointOf(number uint64) *vote.Statement {
	if m.ended {
		return &vote.Statement{Kind: vote.Handover, Round: number, Digest: m.tip}
	}
	return &vote.Statement{Kind: vote.Checkpoint, Instance: m.cluster, Round: number, Digest: m.tip}
}

// voteFor signs a round's checkpoint.
//
// The vote itself needs no record, since the decided batches fix it. But those batches must be on
// disk first. The others drop the round once a quorum has voted, so if all of them lost power
// before their ledgers were synced, nobody could execute that round again.
func (m *Merger) voteFor(r *round) {
	r.own = new(m.signed(*r.checkpoint))
	m.Out.Sync = true
	switch {
	case r.own.Kind == vote.Handover:
		m.Out.Send(consensus.AllClusters, checkpoint{*r.own})
	case m.Cast != nil:
		m.Cast(*r.own)
	default:
		m.Out.Send(consensus.Topic, checkpoint{*r.own})
	}
	m.Out.Send(consensus.Self, checkpoint{*r.own})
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
	ofOtherCluster := v.Kind == vote.Checkpoint && v.Instance != m.cluster
	if r == nil || ofOtherCluster {
		return
	}
	cert := m.Out.Count(&r.votes, v, m.Epoch.Committee.Threshold(v.Statement))
	m.Learn(cert)
	if v.Round > m.attested.Round && r.votes.Count(v.Statement) > m.Epoch.Committee.F() {
		m.attested = v.Statement
	}
}

func (m *Merger) commit() {
	for _, number := range m.open {
		r := m.rounds[number]
		if r == nil || r.checkpoint == nil {
			break
		}
		if m.highest != nil && m.highest.Round == number {
			m.Learn(m.highest)
		}
		if r.cert != nil && r.cert.Digest == r.checkpoint.Digest {
			m.makeStable(r.cert)
		}
	}
	if c := m.pastNoOps(); c != nil {
		m.executed = c.Round
		m.makeStable(c)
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

func (m *Merger) makeStable(cert *vote.Certificate) {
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
	return consensus.ResendInterval(m.Timeout) - m.Waited(now, m.sinceResend)
}

func (m *Merger) resend(now time.Time) (deadline time.Time) {
	if m.executed == m.floor {
		return time.Time{}
	}
	if m.Awaiting(now) {
		m.ResendVotes()
		m.sinceResend = m.StartStopwatch(now)
	} else if !m.sinceResend.Running() {
		m.sinceResend = m.StartStopwatch(now)
	}
	return consensus.After(now, m.untilResend(now))
}

// ResendVotes sends this replica's votes for the open checkpoints to all.
func (m *Merger) ResendVotes() {
	for _, number := range m.open {
		r := m.rounds[number]
		if r == nil || r.checkpoint == nil {
			continue
		}
		if r.own == nil {
			m.voteFor(r)
			continue
		}
		to := consensus.Everyone
		if r.own.Kind == vote.Handover {
			to = consensus.AllClusters
		}
		m.Out.Send(to, checkpoint{*r.own})
	}
}
