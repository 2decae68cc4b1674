package core

import (
	"cmp"
	"slices"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/gather"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

// Falsify proposes another batch for the same view and round.
func (m proposal) Falsify(l consensus.Liar) consensus.Message {
	batch := l.Batch(m.batch)
	if l.Choose(8) == 0 {
		batch = request.Skips[l.Choose(len(request.Skips))]
	}
	m.Digest = batch.Digest
	return proposal{l.Sign(m.Statement), batch}
}

// Falsify signs something else, or signs badly.
func (m Support) Falsify(l consensus.Liar) consensus.Message {
	return Support{gather.Falsify(m.Partial, l)}
}

// Falsify reports any commit and any prepared certificates: none, stale ones,
// or ones that no honest replica has seen.
func (m *viewState) Falsify(l consensus.Liar) consensus.Message {
	lie, known := new(viewState), l.Certificates()
	for _, cert := range known {
		if slices.Contains([]vote.Kind{vote.CheckCommit, vote.Response, vote.Checkpoint}, cert.Kind) && l.Choose(3) == 0 {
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
	if m.fastPath {
		lie.ownPrepares = ownPrepares{true, m.falsePrepares(l, decided)}
	}
	lie.Vote = l.Sign(lie.summary().statement(m.Statement))
	return lie
}

// falsePrepares leaves prepares out, moves them to the newest view, or names another batch.
func (m *viewState) falsePrepares(l consensus.Liar, decided uint64) (prepares []vote.Statement) {
	for _, st := range m.prepares {
		if st.Round <= decided || st.Round > decided+Window || l.Choose(3) == 0 {
			continue
		}
		if l.Choose(2) == 0 {
			st.View = m.View - 1
		}
		for _, cert := range l.Certificates() {
			if cert.Kind == vote.Prepare && cert.Round == st.Round && l.Choose(3) == 0 {
				st.Digest = cert.Digest
			}
		}
		if l.Choose(8) == 0 {
			st.Digest[0]++
		}
		prepares = append(prepares, st)
	}
	return prepares
}

// Falsify tries each way to make the new view forget what the old one proved.
func (m *newView) Falsify(l consensus.Liar) consensus.Message {
	lie := &newView{base: m.base}
	empty := summary{ownPrepares: ownPrepares{fastPath: m.reports[0].summary.fastPath}}
	switch l.Choose(4) {
	case 0: // no plan, and perhaps another base
		lie.reports, lie.commit = m.reports, m.commit
		lie.base += uint64(l.Choose(2))
	case 1: // only the sender's own empty report, perhaps repeated
		own := l.Sign(empty.statement(m.Statement))
		lie.reports = slices.Repeat([]report{{empty, own.Share}}, 1+l.Choose(2)*(len(m.reports)-1))
	case 2: // empty reports in the others' names
		for _, genuine := range m.reports {
			lie.reports = append(lie.reports, report{empty, genuine.share})
		}
	case 3: // no commit, so that its rounds seem open
		lie.reports, lie.plan = m.reports, m.plan
	}
	lie.Vote = l.Sign(vote.Statement{Kind: vote.NewView, Instance: m.Instance, View: m.View, Digest: lie.hash()})
	return lie
}
