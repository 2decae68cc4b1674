package pvp

import (
	"errors"
	"fmt"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// The first byte of a message. The lower numbers are those of the core and the merger.
const (
	tagSync      = 13
	tagProposal  = 14
	tagAsk       = 15
	tagFetched   = 16
	tagStatus    = 17
	tagWake      = 18
	tagCertified = 20
)

// maxPrepared fits the lock, the tip and the proof of the last commit.
const maxPrepared = 4

// sync is a replica's one vote in a view.
type sync struct {
	vote.Vote
	// prepared is the conditionally prepared set.
	prepared []*vote.Certificate
}

func (m sync) empty() bool { return m.Digest == sig.Hash{} }

func (m sync) Encode(w *codec.Writer) {
	w.Byte(tagSync)
	m.Vote.Encode(w)
	codec.WriteList(w, m.prepared, (*vote.Certificate).Encode)
}

func readCertificates(r *codec.Reader) []*vote.Certificate {
	return codec.ReadList(r, maxPrepared, func(r *codec.Reader) *vote.Certificate { return new(vote.ReadCertificate(r)) })
}

// proposal is the leader's sync, with what the others need to accept it.
type proposal struct {
	vote.Vote
	// parent is nil for a child of the genesis.
	parent *vote.Certificate
	batch  *request.Batch
}

// Payload implements consensus.Carrier.
func (m *proposal) Payload() *request.Batch { return m.batch }

func (m *proposal) size() int { return len(m.batch.Raw) + 1024 }

func (m *proposal) Encode(w *codec.Writer) {
	w.Byte(tagProposal)
	m.write(w)
}

func (m *proposal) write(w *codec.Writer) {
	m.Vote.Encode(w)
	vote.WriteOptional(w, m.parent)
	m.batch.Encode(w)
}

func readProposal(r *codec.Reader) *proposal {
	return &proposal{vote.ReadVote(r), vote.ReadOptional(r), request.ReadBatch(r)}
}

func (m *proposal) String() string { return m.As("proposal") }

// Falsify proposes another batch, or forks the chain at an older certificate. It may
// then sign for another parent than the one that it shows.
func (m *proposal) Falsify(l consensus.Liar) consensus.Message {
	lie := *m
	if l.Choose(3) > 0 {
		lie.batch = l.Batch(m.batch)
	}
	for _, cert := range l.Certificates() {
		usable := cert.Kind == vote.Sync && cert.Instance == m.Instance && cert.Digest != sig.Hash{}
		if usable && cert.View < m.View && cert.View+reach > m.View && l.Choose(3) == 0 {
			lie.parent = cert
		}
	}
	lie.Round, lie.Digest = viewOf(lie.parent), lie.batch.Digest
	if l.Choose(4) == 0 {
		lie.Round = m.View - 1
	}
	lie.Vote = l.Sign(lie.Statement)
	return &lie
}

// certified passes on a certificate. PVP itself never needs that, since all count the syncs.
type certified struct{ *vote.Certificate }

// Certified returns the message that passes on a certificate.
func Certified(cert *vote.Certificate) consensus.Message { return certified{cert} }

func (m certified) Encode(w *codec.Writer) {
	w.Byte(tagCertified)
	m.Certificate.Encode(w)
}

func (m certified) String() string { return "certificate " + m.Statement.String() }

// ask asks for a view's proposal.
type ask struct {
	instance uint16
	view     uint64
}

func (m ask) Encode(w *codec.Writer) {
	w.Byte(tagAsk)
	w.Uint(uint64(m.instance))
	w.Uint(m.view)
}

func (m ask) String() string { return fmt.Sprintf("ask i%d v%d", m.instance, m.view) }

// fetched answers an ask, with the certificate if there is one.
type fetched struct {
	proposal *proposal
	cert     *vote.Certificate
}

func (m fetched) Encode(w *codec.Writer) {
	w.Byte(tagFetched)
	m.proposal.write(w)
	vote.WriteOptional(w, m.cert)
}

// Payload implements consensus.Carrier.
func (m fetched) Payload() *request.Batch { return m.proposal.batch }

func (m fetched) String() string { return m.proposal.As("fetched") }

// status repeats a replica's syncs and those that it has heard.
type status struct {
	instance uint16
	// stable is the view of the highest checkpoint known.
	wanted, stable uint64
	// resend is the flag Υ: it asks for the same in return.
	resend   bool
	prepared []*vote.Certificate
	syncs    []vote.Vote
}

func (m status) Encode(w *codec.Writer) {
	w.Byte(tagStatus)
	w.Uint(uint64(m.instance))
	w.Uint(m.wanted)
	w.Uint(m.stable)
	w.Bool(m.resend)
	codec.WriteList(w, m.prepared, (*vote.Certificate).Encode)
	codec.WriteList(w, m.syncs, vote.Vote.Encode)
}

func (m status) String() string {
	var tip uint64
	for _, cert := range m.prepared {
		tip = max(tip, cert.View)
	}
	return fmt.Sprintf("status i%d prepared=v%d wanted=v%d", m.instance, tip, m.wanted)
}

// wake asks that the chains go on until they have committed a view.
type wake struct{ view uint64 }

func (m wake) Encode(w *codec.Writer) {
	w.Byte(tagWake)
	w.Uint(m.view)
}

func (m wake) String() string { return fmt.Sprintf("wake v%d", m.view) }

func readMessage(r *codec.Reader) consensus.Message {
	switch r.Byte() {
	case tagSync:
		return sync{vote.ReadVote(r), readCertificates(r)}
	case tagProposal:
		return readProposal(r)
	case tagAsk:
		return ask{vote.ReadInstance(r), vote.ReadCounter(r)}
	case tagFetched:
		return fetched{readProposal(r), vote.ReadOptional(r)}
	case tagStatus:
		return status{
			vote.ReadInstance(r), vote.ReadCounter(r), vote.ReadCounter(r), r.Bool(),
			readCertificates(r), codec.ReadList(r, vote.MaxValidators, vote.ReadVote),
		}
	case tagCertified:
		return certified{new(vote.ReadCertificate(r))}
	case tagWake:
		return wake{vote.ReadCounter(r)}
	}
	r.Fail("unknown kind of message")
	return nil
}

func decode(epoch *membership.Epoch, data []byte) (consensus.Message, error) {
	m, err := codec.Decode(data, readMessage)
	if err != nil {
		return nil, err
	}
	switch m := m.(type) {
	case sync:
		err = verify(epoch.Committee, m.Instance, m.prepared, m.Vote)
	case *proposal:
		err = m.verify(epoch)
	case certified:
		err = verify(epoch.Committee, m.Instance, []*vote.Certificate{m.Certificate})
	case ask:
		err = verify(epoch.Committee, m.instance, nil)
	case fetched:
		err = errors.Join(m.proposal.verify(epoch), verify(epoch.Committee, m.proposal.Instance, []*vote.Certificate{m.cert}))
	case status:
		err = verify(epoch.Committee, m.instance, m.prepared, m.syncs...)
	}
	return m, err
}

func (m *proposal) verify(epoch *membership.Epoch) error {
	if err := verify(epoch.Committee, m.Instance, []*vote.Certificate{m.parent}, m.Vote); err != nil {
		return err
	}
	if m.Signer != leaderOf(epoch.Committee, m.Instance, m.View) || m.Digest != m.batch.Digest || m.Round != viewOf(m.parent) {
		return errors.New("a proposal lacks its leader's sync for the batch and the parent")
	}
	return epoch.Requests.Verify(m.batch.Requests...)
}

// verify checks that all belongs to one chain, and is signed. A certificate may be nil.
func verify(committee *vote.Committee, instance uint16, certs []*vote.Certificate, syncs ...vote.Vote) error {
	if int(instance) >= committee.Instances {
		return errors.New("no such chain")
	}
	fits := func(s vote.Statement) bool { return s.Kind == vote.Sync && s.Instance == instance && s.Round < s.View }
	for _, v := range syncs {
		if !fits(v.Statement) || (sync{Vote: v}).empty() && v.Round > 0 {
			return errors.New("a malformed sync")
		}
		if err := committee.VerifyVote(v); err != nil {
			return err
		}
	}
	for _, cert := range certs {
		if cert == nil {
			continue
		}
		if !fits(cert.Statement) || cert.Digest == (sig.Hash{}) {
			return errors.New("a certificate that prepares nothing in the chain")
		}
		if err := committee.VerifyCertificate(*cert); err != nil {
			return err
		}
	}
	return nil
}
