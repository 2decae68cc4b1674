package core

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

// The first byte of a message.
const (
	tagVote = iota + 1
	tagProposal
	tagCertificate
	tagViewState
	tagNewView
	tagStatus
	tagFetch
	tagFetched
	tagSupport
	tagRecovery
	// Tags is the first that a protocol may use for messages of its own.
	Tags
)

// voteMessage is a prepare, a vote of the second phase or a failure vote.
type voteMessage struct{ vote.Vote }

func (m voteMessage) Encode(w *codec.Writer) {
	w.Byte(tagVote)
	m.Vote.Encode(w)
}

// proposal is the primary's prepare, with the batch.
type proposal struct {
	vote.Vote
	batch *request.Batch
}

func (m proposal) Encode(w *codec.Writer) {
	w.Byte(tagProposal)
	m.Vote.Encode(w)
	m.batch.Encode(w)
}

// Payload implements consensus.Carrier.
func (m proposal) Payload() *request.Batch { return m.batch }

func (m proposal) String() string {
	if penalty := Penalty(m.Digest); penalty > 0 {
		return fmt.Sprintf("proposal%s %s r%d to stop for %d rounds", label(m.Instance), vote.ViewName(m.View), m.Round, penalty)
	}
	return m.As("proposal")
}

// certMessage passes on a certificate.
type certMessage struct{ *vote.Certificate }

// Certified returns the message that passes on a certificate.
func Certified(cert *vote.Certificate) consensus.Message { return certMessage{cert} }

func (m certMessage) Encode(w *codec.Writer) {
	w.Byte(tagCertificate)
	m.Certificate.Encode(w)
}

func (m certMessage) String() string { return "certificate " + m.Statement.String() }

// Proven shows the certificate to tools that know no protocol.
func (m certMessage) Proven() *vote.Certificate { return m.Certificate }

func readCertificate(r *codec.Reader) *vote.Certificate { return new(vote.ReadCertificate(r)) }

// status says where a replica stands, so that a peer can send what it lacks.
type status struct {
	instance           uint16
	view               uint64
	changing           bool
	committed, decided uint64
	// certified has bit i set if round committed+1+i is certified in the view.
	// finished is the same for quorums of the second phase, in any view.
	certified, finished uint64
	reply               bool
}

func (m status) Encode(w *codec.Writer) {
	w.Byte(tagStatus)
	w.Uint(uint64(m.instance))
	w.Uint(m.view)
	w.Bool(m.changing)
	w.Uint(m.committed)
	w.Uint(m.decided)
	w.Uint(m.certified)
	w.Uint(m.finished)
	w.Bool(m.reply)
}

func (m status) String() string {
	return fmt.Sprintf("status%s %s committed=r%d", label(m.instance), vote.ViewName(m.view), m.committed)
}

// fetch asks for the batch of an uncommitted round.
type fetch struct {
	instance uint16
	round    uint64
	digest   sig.Hash
}

func (m fetch) Encode(w *codec.Writer) {
	w.Byte(tagFetch)
	w.Uint(uint64(m.instance))
	w.Uint(m.round)
	m.digest.Encode(w)
}

func (m fetch) String() string {
	return fmt.Sprintf("fetch%s r%d %s", label(m.instance), m.round, m.digest.Short())
}

// fetched answers a fetch.
type fetched struct {
	instance uint16
	round    uint64
	batch    *request.Batch
}

func (m fetched) Encode(w *codec.Writer) {
	w.Byte(tagFetched)
	w.Uint(uint64(m.instance))
	w.Uint(m.round)
	m.batch.Encode(w)
}

// Payload implements consensus.Carrier.
func (m fetched) Payload() *request.Batch { return m.batch }

func (m fetched) String() string {
	return fmt.Sprintf("batch%s r%d %s", label(m.instance), m.round, m.batch.Digest.Short())
}

func label(instance uint16) string {
	if instance == 0 {
		return ""
	}
	return fmt.Sprintf(" i%d", instance)
}

// InstanceOf returns the instance that a message of the core is for.
func InstanceOf(m consensus.Message) uint16 {
	switch m := m.(type) {
	case interface{ Signed() vote.Vote }:
		return m.Signed().Instance
	case certMessage:
		return m.Instance
	case status:
		return m.instance
	case fetch:
		return m.instance
	case fetched:
		return m.instance
	}
	return 0
}

func readMessage(r *codec.Reader) consensus.Message {
	switch r.Byte() {
	case tagVote:
		return voteMessage{vote.ReadVote(r)}
	case tagProposal:
		return proposal{vote.ReadVote(r), request.ReadBatch(r)}
	case tagCertificate:
		return certMessage{readCertificate(r)}
	case tagViewState:
		return readViewState(r)
	case tagNewView:
		return readNewView(r)
	case tagStatus:
		return status{vote.ReadInstance(r), vote.ReadCounter(r), r.Bool(), vote.ReadCounter(r), vote.ReadCounter(r), r.Uint(), r.Uint(), r.Bool()}
	case tagFetch:
		return fetch{vote.ReadInstance(r), vote.ReadCounter(r), sig.ReadHash(r)}
	case tagFetched:
		return fetched{vote.ReadInstance(r), vote.ReadCounter(r), request.ReadBatch(r)}
	case tagSupport:
		return support{vote.ReadPartial(r)}
	case tagRecovery:
		return recovery{readCertificate(r)}
	}
	r.Fail("unknown kind of message")
	return nil
}

// Decode implements consensus.Protocol's, for the messages of the core.
func (v Variant) Decode(epoch *membership.Epoch, data []byte) (consensus.Message, error) {
	m, err := codec.Decode(data, readMessage)
	if err != nil {
		return nil, err
	}
	return m, v.verify(epoch, m)
}

func (v Variant) verify(epoch *membership.Epoch, m consensus.Message) error {
	committee := epoch.Committee
	switch m := m.(type) {
	case voteMessage:
		failure := m.Statement == vote.Statement{Kind: vote.Failure, Instance: m.Instance, View: m.View}
		if m.Kind != vote.Prepare && m.Kind != v.Second && !failure {
			return fmt.Errorf("a %s vote that this protocol never sends", m.Kind)
		}
		return committee.VerifyVote(m.Vote)
	case proposal:
		if m.Kind != vote.Prepare || m.Signer != v.primaryOf(committee, m.Instance, m.View) || m.Digest != m.batch.Digest {
			return errors.New("a proposal lacks its primary's vote for the batch")
		}
		if err := committee.VerifyVote(m.Vote); err != nil {
			return err
		}
		return v.verifyBatch(epoch, m.batch)
	case certMessage:
		return committee.VerifyKind(m.Certificate, append([]vote.Kind{vote.Prepare, v.Second}, v.Floors...)...)
	case *viewState:
		return m.verify(committee, v)
	case *newView:
		return m.verify(committee, v)
	case fetched:
		return v.verifyBatch(epoch, m.batch)
	case support, recovery:
		return v.verifyLinear(committee, m)
	}
	return nil
}

func (v Variant) verifyBatch(epoch *membership.Epoch, batch *request.Batch) error {
	if len(batch.Requests) == 0 && !v.NoOps {
		return errors.New("an empty batch")
	}
	return epoch.Requests.Verify(batch.Requests...)
}
