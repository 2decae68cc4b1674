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

// derive returns what a view must start from: the highest floor in the reports, and the batch
// that it must propose again in each round after that.
//
// Suppose that a round was committed, or proven to a client. Then n−f replicas cast a second vote
// for it, and each of them held a certificate for that round and for every round before it. The
// reports come from n−f replicas too, so an honest one is in both sets, and it reports those
// certificates or a floor above them. Every later view had to propose the same batch again, so
// the newest certificate of the round names it. By the same argument, nothing was committed
// after a round for which nobody reports a certificate, and the plan may end there.
func (r Rules) derive(reports []report, base uint64) (decided uint64, plan []vote.Statement) {
	newest := map[uint64]vote.Statement{}
	for _, report := range reports {
		decided = max(decided, report.summary.decided)
		for _, st := range report.summary.prepared {
			if best, found := newest[st.Round]; !found || st.View > best.View {
				newest[st.Round] = st
			}
		}
	}
	for round := max(decided, base) + 1; ; round++ {
		st, found := newest[round]
		if !found {
			return decided, plan
		}
		plan = append(plan, st)
		if r.EndsPlan != nil && r.EndsPlan(st.Digest) {
			return decided, plan
		}
	}
}

// assemble builds an unsigned new-view from states in order of signer.
func (r Rules) assemble(states []*viewState, base uint64) *newView {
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
	_, plan := r.derive(m.reports, m.base)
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

// verify derives the plan again from the signed reports. A faulty primary could otherwise leave
// out a round that was committed, and have another batch prepared in its place.
func (m *newView) verify(committee *vote.Committee, rules Rules) error {
	signed := vote.Statement{Kind: vote.NewView, Instance: m.Instance, View: m.View, Digest: m.hash()}
	primary, quorum := rules.PrimaryOf(committee, m.Instance, m.View), committee.Cluster(m.Instance).Quorum()
	if m.Statement != signed || m.Signer != primary || len(m.reports) < quorum {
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
	decided, plan := rules.derive(m.reports, m.base)
	backs := func(cert *vote.Certificate, st vote.Statement) bool { return cert.Statement == st }
	if roundOf(m.commit) != decided || !slices.EqualFunc(m.plan, plan, backs) {
		return errors.New("a new-view does not follow from its view states")
	}
	return rules.verifyCertificates(committee, m.commit, m.plan)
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
