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
	// plan has the batch that each round after the commit and the base must get. An entry has no
	// signatures if the reports alone show why.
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

// assemble builds an unsigned new-view from states in order of signer.
func (r Rules) assemble(states []*viewState, base uint64, faults int) *newView {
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
	_, plan := r.derive(m.reports, m.base, faults)
	for _, step := range plan {
		cert := &vote.Certificate{Statement: step.Statement}
		if step.certified {
			cert = certs[step.Statement]
		}
		m.plan = append(m.plan, cert)
	}
	return m
}

// holdersOf returns replicas that have prepared a batch of the plan, among them an honest one.
func (m *newView) holdersOf(planned *vote.Certificate) []int {
	holders := planned.Signers()
	if len(holders) > 0 {
		return holders
	}
	isPlanned := func(st vote.Statement) bool { return st.Round == planned.Round && st.Digest == planned.Digest }
	for _, r := range m.reports {
		if slices.ContainsFunc(r.summary.prepares, isPlanned) {
			holders = append(holders, r.share.Signer)
		}
	}
	return holders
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
	decided, plan := rules.derive(m.reports, m.base, committee.Cluster(m.Instance).F())
	isSigned := func(cert *vote.Certificate) bool { return len(cert.Signers()) > 0 }
	backs := func(cert *vote.Certificate, step planStep) bool {
		return cert.Statement == step.Statement && isSigned(cert) == step.certified
	}
	if roundOf(m.commit) != decided || !slices.EqualFunc(m.plan, plan, backs) {
		return errors.New("a new-view does not follow from its view states")
	}
	certified := slices.DeleteFunc(slices.Clone(m.plan), func(cert *vote.Certificate) bool { return !isSigned(cert) })
	return rules.verifyCertificates(committee, m.commit, certified)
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

func (r Rules) readNewView(from *codec.Reader) *newView {
	m := &newView{Vote: vote.ReadVote(from), base: vote.ReadCounter(from)}
	m.reports = codec.ReadList(from, vote.MaxValidators, func(from *codec.Reader) report {
		return report{r.readSummary(from), vote.ReadShare(from)}
	})
	m.commit, m.plan = readCertificates(from)
	return m
}

func (m *newView) String() string {
	return fmt.Sprintf("new-view%s %s committed=r%d plan=%s", label(m.Instance), vote.ViewName(m.View), roundOf(m.commit), describe(m.plan))
}
