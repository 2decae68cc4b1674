package core

import (
	"errors"
	"fmt"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// viewState is what a replica held when it left for a view. Its vote signs the
// summary.
type viewState struct {
	vote.Vote
	commit *vote.Certificate
	// certs are prepared certificates after the commit, in order of round.
	certs []*vote.Certificate
	ownPrepares
}

// ownPrepares is what a view state has besides, if its protocol has a fast path.
type ownPrepares struct {
	fastPath bool
	// prepares are the replica's newest, in order of round. Only its own word backs them.
	prepares []vote.Statement
}

func (o ownPrepares) writePrepares(w *codec.Writer) {
	if o.fastPath {
		codec.WriteList(w, o.prepares, vote.Statement.Encode)
	}
}

func (r Rules) readOwnPrepares(from *codec.Reader) ownPrepares {
	if !r.FastPath {
		return ownPrepares{}
	}
	return ownPrepares{true, codec.ReadList(from, Window, vote.ReadStatement)}
}

// summary is a view state without the signatures of its certificates.
type summary struct {
	decided  uint64
	prepared []vote.Statement
	ownPrepares
}

func (m *viewState) summary() summary {
	s := summary{decided: roundOf(m.commit), ownPrepares: m.ownPrepares}
	for _, cert := range m.certs {
		s.prepared = append(s.prepared, cert.Statement)
	}
	return s
}

func (s summary) Encode(w *codec.Writer) {
	w.Uint(s.decided)
	codec.WriteList(w, s.prepared, vote.Statement.Encode)
	s.writePrepares(w)
}

func (r Rules) readSummary(from *codec.Reader) summary {
	return summary{vote.ReadCounter(from), codec.ReadList(from, Window, vote.ReadStatement), r.readOwnPrepares(from)}
}

func (s summary) hash() sig.Hash { return sig.Sum("quorate/1/view-state", codec.Encode(s)) }

// statement is what signs the summary, for the instance and view of another.
func (s summary) statement(of vote.Statement) vote.Statement {
	return vote.Statement{Kind: vote.ViewState, Instance: of.Instance, View: of.View, Digest: s.hash()}
}

// verify checks that the summary is well formed and that share signs it.
func (s summary) verify(committee *vote.Committee, of vote.Statement, share vote.Share) error {
	if !s.mayList(s.prepared, of) || !s.mayList(s.prepares, of) {
		return errors.New("a view state names a certificate or a prepare that cannot belong to it")
	}
	return committee.VerifyVote(vote.Vote{Statement: s.statement(of), Share: share})
}

// mayList reports whether the statements are prepares of earlier views, for rising rounds of the window.
// A liar who could list a round twice would count as two replicas in it.
func (s summary) mayList(statements []vote.Statement, of vote.Statement) bool {
	last := s.decided
	for _, st := range statements {
		if st.Kind != vote.Prepare || st.Instance != of.Instance || st.View >= of.View || st.Round <= last || st.Round > s.decided+Window {
			return false
		}
		last = st.Round
	}
	return true
}

func (m *viewState) verify(committee *vote.Committee, rules Rules) error {
	s := m.summary()
	if m.Statement != s.statement(m.Statement) {
		return errors.New("a view state does not match its vote")
	}
	if err := s.verify(committee, m.Statement, m.Share); err != nil {
		return err
	}
	return rules.verifyCertificates(committee, m.commit, m.certs)
}

func writeCertificates(w *codec.Writer, commit *vote.Certificate, prepared []*vote.Certificate) {
	vote.WriteOptional(w, commit)
	codec.WriteList(w, prepared, (*vote.Certificate).Encode)
}

func readCertificates(r *codec.Reader) (commit *vote.Certificate, prepared []*vote.Certificate) {
	return vote.ReadOptional(r), codec.ReadList(r, Window, readCertificate)
}

func (m *viewState) Encode(w *codec.Writer) {
	w.Byte(tagViewState)
	m.write(w)
}

func (m *viewState) write(w *codec.Writer) {
	m.Vote.Encode(w)
	writeCertificates(w, m.commit, m.certs)
	m.writePrepares(w)
}

func (r Rules) readViewState(from *codec.Reader) *viewState {
	m := &viewState{Vote: vote.ReadVote(from)}
	m.commit, m.certs = readCertificates(from)
	m.ownPrepares = r.readOwnPrepares(from)
	return m
}

func (m *viewState) String() string {
	return fmt.Sprintf("view-state%s %s committed=r%d holds=%s", label(m.Instance), vote.ViewName(m.View), roundOf(m.commit), describe(m.certs))
}

func describe(certs []*vote.Certificate) string {
	names := make([]string, len(certs))
	for i, cert := range certs {
		names[i] = fmt.Sprintf("r%d@%s", cert.Round, vote.ViewName(cert.View))
	}
	return fmt.Sprint(names)
}
