package core

import (
	"cmp"
	"slices"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/vote"
)

// Falsify proposes another batch for the same view and round.
func (m proposal) Falsify(l consensus.Liar) consensus.Message {
	if m.batch = l.Batch(m.batch); l.Choose(8) == 0 {
		m.batch = stopBatches[l.Choose(len(stopBatches))]
	}
	m.Digest = m.batch.Digest
	return proposal{l.Sign(m.Statement), m.batch}
}

// Falsify reports any commit and any prepared certificates: none, stale ones,
// or ones that no honest replica has seen.
func (m *viewState) Falsify(l consensus.Liar) consensus.Message {
	lie, known := new(viewState), l.Certificates()
	for _, cert := range known {
		if (cert.Kind == vote.CheckCommit || cert.Kind == vote.Checkpoint) && l.Choose(3) == 0 {
			lie.commit = cert
		}
	}
	decided, silent := roundOf(lie.commit), l.Choose(3) == 0
	for _, cert := range known {
		fits := cert.Kind == vote.Prepare && cert.Instance == m.Instance && cert.View < m.View && cert.Round > decided && cert.Round <= decided+Window
		if fits && !silent && l.Choose(4) > 0 {
			lie.certs = append(lie.certs, cert)
		}
	}
	slices.SortStableFunc(lie.certs, func(a, b *vote.Certificate) int { return cmp.Compare(a.Round, b.Round) })
	lie.certs = slices.CompactFunc(lie.certs, func(a, b *vote.Certificate) bool { return a.Round == b.Round })
	lie.Vote = l.Sign(lie.summary().statement(m.Statement))
	return lie
}

// Falsify leaves out the plan, or all reports but the sender's own empty one.
func (m *newView) Falsify(l consensus.Liar) consensus.Message {
	lie := &newView{reports: m.reports, base: m.base + uint64(l.Choose(2)), commit: m.commit}
	if l.Choose(2) == 0 {
		own := l.Sign(summary{}.statement(m.Statement))
		lie = &newView{base: m.base, reports: slices.Repeat([]report{{share: own.Share}}, 1+l.Choose(2)*(len(m.reports)-1))}
	}
	lie.Vote = l.Sign(vote.Statement{Kind: vote.NewView, Instance: m.Instance, View: m.View, Digest: lie.hash()})
	return lie
}
