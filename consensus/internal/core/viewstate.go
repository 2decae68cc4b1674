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
}

// summary is a view state without the signatures of its certificates.
type summary struct {
	decided  uint64
	prepared []vote.Statement
}

func (m *viewState) summary() summary {
	s := summary{decided: roundOf(m.commit)}
	for _, cert := range m.certs {
		s.prepared = append(s.prepared, cert.Statement)
	}
	return s
}

func (s summary) Encode(w *codec.Writer) {
	w.Uint(s.decided)
	codec.WriteList(w, s.prepared, vote.Statement.Encode)
}

func readSummary(r *codec.Reader) summary {
	return summary{vote.ReadCounter(r), codec.ReadList(r, Window, vote.ReadStatement)}
}

func (s summary) hash() sig.Hash { return sig.Sum("quorate/1/view-state", codec.Encode(s)) }

// statement is what signs the summary, for the instance and view of another.
func (s summary) statement(of vote.Statement) vote.Statement {
	return vote.Statement{Kind: vote.ViewState, Instance: of.Instance, View: of.View, Digest: s.hash()}
}

// verify checks that the summary is well formed and that share signs it.
func (s summary) verify(committee *vote.Committee, of vote.Statement, share vote.Share) error {
	last := s.decided
	for _, st := range s.prepared {
		if st.Kind != vote.Prepare || st.Instance != of.Instance || st.View >= of.View || st.Round <= last || st.Round > s.decided+Window {
			return errors.New("a view state names a certificate that cannot belong to it")
		}
		last = st.Round
	}
	return committee.VerifyVote(vote.Vote{Statement: s.statement(of), Share: share})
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
}

func readViewState(r *codec.Reader) *viewState {
	m := &viewState{Vote: vote.ReadVote(r)}
	m.commit, m.certs = readCertificates(r)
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
