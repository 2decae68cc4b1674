package core

import (
	"errors"
	"fmt"
	"slices"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// newView starts a view. Its vote signs the reports, and the certificates back
// what follows from them. A nil newView stands for view 0.
type newView struct {
	vote.Vote
	reports []report
	// base is the last round before the incarnation.
	base   uint64
	commit *vote.Certificate
	// plan has the batch that each round after the commit and the base must get.
	plan []*vote.Certificate
}

// report is one replica's signed summary.
type report struct {
	summary summary
	share   vote.Share
}

func (m *newView) view() uint64 {
	if m == nil {
		return 0
	}
	return m.View
}

func (m *newView) start() uint64 { return max(m.base, roundOf(m.commit)) }

func (m *newView) lastPlanned() uint64 {
	if m == nil {
		return 0
	}
	return m.start() + uint64(len(m.plan))
}

// planned returns the batch that the primary must propose again in a round.
func (m *newView) planned(round uint64) (digest sig.Hash, ok bool) {
	if m == nil || round > m.lastPlanned() || round <= m.start() {
		return sig.Hash{}, false
	}
	return m.plan[round-m.start()-1].Digest, true
}

// derive gives the ledger that the reports stand for. If a round was proven,
// an honest reporter signed for it, and so holds a certificate for that round
// and each one before it, or a commit. No later view certifies another batch
// there, so the newest certificate is the right one.
func derive(reports []report, base uint64) (decided uint64, plan []vote.Statement) {
	newest := map[uint64]vote.Statement{}
	for _, r := range reports {
		decided = max(decided, r.summary.decided)
		for _, st := range r.summary.prepared {
			if best, ok := newest[st.Round]; !ok || st.View > best.View {
				newest[st.Round] = st
			}
		}
	}
	for round := max(decided, base) + 1; ; round++ {
		st, ok := newest[round]
		if !ok {
			return decided, plan
		}
		if plan = append(plan, st); Penalty(st.Digest) > 0 {
			return decided, plan
		}
	}
}

// assemble builds an unsigned new-view from states in order of signer.
func assemble(states []*viewState, base uint64) *newView {
	m := &newView{base: base}
	certs := map[vote.Statement]*vote.Certificate{}
	for _, state := range states {
		m.reports = append(m.reports, report{state.summary(), state.Share})
		if roundOf(state.commit) > roundOf(m.commit) {
			m.commit = state.commit
		}
		for _, cert := range state.certs {
			certs[cert.Statement] = cert
		}
	}
	_, plan := derive(m.reports, m.base)
	for _, st := range plan {
		m.plan = append(m.plan, certs[st])
	}
	return m
}

func (m *newView) hash() sig.Hash {
	var w codec.Writer
	m.writeReports(&w)
	return sig.Sum("quorate/1/new-view", w.Data())
}

func (m *newView) verify(committee *vote.Committee, v Variant) error {
	signed := vote.Statement{Kind: vote.NewView, Instance: m.Instance, View: m.View, Digest: m.hash()}
	if m.Statement != signed || m.Signer != v.primaryOf(committee, m.Instance, m.View) || len(m.reports) < committee.Cluster(m.Instance).Quorum() {
		return errors.New("a new-view lacks its primary's vote or a quorum of view states")
	}
	if err := committee.VerifyVote(m.Vote); err != nil {
		return err
	}
	for i, r := range m.reports {
		if i > 0 && r.share.Signer <= m.reports[i-1].share.Signer {
			return errors.New("a new-view repeats a view state")
		}
		if err := r.summary.verify(committee, signed, r.share); err != nil {
			return err
		}
	}
	decided, plan := derive(m.reports, m.base)
	backs := func(cert *vote.Certificate, st vote.Statement) bool { return cert.Statement == st }
	if roundOf(m.commit) != decided || !slices.EqualFunc(m.plan, plan, backs) {
		return errors.New("a new-view does not follow from its view states")
	}
	return v.verifyCertificates(committee, m.commit, m.plan)
}

func (m *newView) writeReports(w *codec.Writer) {
	w.Uint(m.base)
	codec.WriteList(w, m.reports, func(r report, w *codec.Writer) {
		r.summary.Encode(w)
		r.share.Encode(w)
	})
}

func (m *newView) Encode(w *codec.Writer) {
	w.Byte(tagNewView)
	m.write(w)
}

func (m *newView) write(w *codec.Writer) {
	m.Vote.Encode(w)
	m.writeReports(w)
	writeCertificates(w, m.commit, m.plan)
}

func readNewView(r *codec.Reader) *newView {
	m := &newView{Vote: vote.ReadVote(r), base: vote.ReadCounter(r)}
	m.reports = codec.ReadList(r, vote.MaxValidators, func(r *codec.Reader) report {
		return report{readSummary(r), vote.ReadShare(r)}
	})
	m.commit, m.plan = readCertificates(r)
	return m
}

func (m *newView) String() string {
	return fmt.Sprintf("new-view%s %s committed=r%d plan=%s", label(m.Instance), vote.ViewName(m.View), roundOf(m.commit), describe(m.plan))
}
