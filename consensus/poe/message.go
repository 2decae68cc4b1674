package poe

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
)

// voteMessage is a prepare, a check-commit or a failure vote.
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

func (m proposal) String() string {
	return fmt.Sprintf("proposal v%d r%d %s", m.View, m.Round, m.Digest.Short())
}

// certMessage passes on a prepared certificate or a commit certificate.
type certMessage struct{ *vote.Certificate }

func (m certMessage) Encode(w *codec.Writer) {
	w.Byte(tagCertificate)
	m.Certificate.Encode(w)
}

func (m certMessage) String() string { return "certificate " + m.Statement.String() }

func readCertificate(r *codec.Reader) *vote.Certificate { return new(vote.ReadCertificate(r)) }

// status says where a replica stands, so that a peer can send what it lacks.
type status struct {
	view               uint64
	changing           bool
	committed, decided uint64
	// certified has bit i set if round committed+1+i is certified in the view.
	certified uint64
	reply     bool
}

func (m status) Encode(w *codec.Writer) {
	w.Byte(tagStatus)
	w.Uint(m.view)
	w.Bool(m.changing)
	w.Uint(m.committed)
	w.Uint(m.decided)
	w.Uint(m.certified)
	w.Bool(m.reply)
}

func (m status) String() string { return fmt.Sprintf("status v%d committed=r%d", m.view, m.committed) }

// fetch asks for the batch of an uncommitted round.
type fetch struct {
	round  uint64
	digest sig.Hash
}

func (m fetch) Encode(w *codec.Writer) {
	w.Byte(tagFetch)
	w.Uint(m.round)
	m.digest.Encode(w)
}

func (m fetch) String() string { return fmt.Sprintf("fetch r%d %s", m.round, m.digest.Short()) }

// fetched answers a fetch.
type fetched struct {
	round uint64
	batch *request.Batch
}

func (m fetched) Encode(w *codec.Writer) {
	w.Byte(tagFetched)
	w.Uint(m.round)
	m.batch.Encode(w)
}

func (m fetched) String() string { return fmt.Sprintf("batch r%d %s", m.round, m.batch.Digest.Short()) }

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
		return status{vote.ReadCounter(r), r.Bool(), vote.ReadCounter(r), vote.ReadCounter(r), r.Uint(), r.Bool()}
	case tagFetch:
		return fetch{vote.ReadCounter(r), sig.ReadHash(r)}
	case tagFetched:
		return fetched{vote.ReadCounter(r), request.ReadBatch(r)}
	}
	r.Fail("unknown kind of message")
	return nil
}

func decode(epoch *membership.Epoch, data []byte) (consensus.Message, error) {
	m, err := codec.Decode(data, readMessage)
	if err != nil {
		return nil, err
	}
	return m, verify(epoch, m)
}

func verify(epoch *membership.Epoch, m consensus.Message) error {
	committee := epoch.Committee
	switch m := m.(type) {
	case voteMessage:
		return verifyVote(committee, m.Vote)
	case proposal:
		if m.Kind != vote.Prepare || m.Signer != primaryOf(committee, m.View) || m.Digest != m.batch.Digest {
			return errors.New("a proposal lacks its primary's vote for the batch")
		}
		if err := verifyVote(committee, m.Vote); err != nil {
			return err
		}
		return verifyBatch(epoch, m.batch)
	case certMessage:
		if m.Kind == vote.Prepare {
			return verifyCertificate(committee, m.Certificate, vote.Prepare)
		}
		return verifyCertificate(committee, m.Certificate, vote.CheckCommit)
	case *viewState:
		return m.verify(committee)
	case *newView:
		return m.verify(committee)
	case fetched:
		return verifyBatch(epoch, m.batch)
	}
	return nil
}

func verifyVote(committee *vote.Committee, v vote.Vote) error {
	failure := v.Statement == vote.Statement{Kind: vote.Failure, View: v.View}
	if v.Instance != 0 || v.Kind != vote.Prepare && v.Kind != vote.CheckCommit && !failure {
		return fmt.Errorf("a %s vote that this protocol never sends", v.Kind)
	}
	return committee.VerifyVote(v)
}

func verifyCertificate(committee *vote.Committee, cert *vote.Certificate, kind vote.Kind) error {
	if cert.Kind != kind {
		return fmt.Errorf("a %s certificate in place of a %s certificate", cert.Kind, kind)
	}
	return committee.VerifyCertificate(*cert)
}

// verifyBatch refuses an empty batch, so that every round is a block.
func verifyBatch(epoch *membership.Epoch, batch *request.Batch) error {
	if len(batch.Requests) == 0 {
		return errors.New("an empty batch")
	}
	return epoch.Requests.Verify(batch.Requests...)
}
