package core

import (
	"fmt"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// The first byte of a message. Packages that add messages of their own use higher numbers.
const (
	tagVote        = 1
	tagProposal    = 2
	tagCertificate = 3
	tagViewState   = 4
	tagNewView     = 5
	tagStatus      = 6
	tagFetch       = 7
	tagFetched     = 8
	tagSupport     = 9
)

// voteMessage is a prepare, a vote of the second phase or a failure vote.
type voteMessage struct{ vote.Vote }

func (m voteMessage) Encode(w *codec.Writer) {
	w.Byte(tagVote)
	m.Vote.Encode(w)
}

// Support is a vote in the form of a share for an aggregate.
type Support struct{ vote.Partial }

// Encode implements consensus.Message.
func (m Support) Encode(w *codec.Writer) {
	w.Byte(tagSupport)
	m.Partial.Encode(w)
}

// String has the names of Linear-PoE for its two kinds.
func (m Support) String() string {
	switch claim := m.Claim(); claim.Kind {
	case vote.Prepare:
		return claim.As("support")
	case vote.CheckCommit:
		return claim.As("support-cc")
	default:
		return claim.As("support-" + claim.Kind.String())
	}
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
	if rounds := request.SkippedRounds(m.Digest); rounds > 0 {
		return fmt.Sprintf("proposal%s %s r%d to stop for %d rounds", label(m.Instance), vote.ViewName(m.View), m.Round, rounds)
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
	instance       uint16
	view           uint64
	changing       bool
	floor, decided uint64
	// prepared has bit i set if round floor+1+i has a prepared certificate of the view.
	// committed is the same for quorums of the second phase, in any view.
	prepared, committed uint64
	reply               bool
}

func (m status) Encode(w *codec.Writer) {
	w.Byte(tagStatus)
	w.Uint(uint64(m.instance))
	w.Uint(m.view)
	w.Bool(m.changing)
	w.Uint(m.floor)
	w.Uint(m.decided)
	w.Uint(m.prepared)
	w.Uint(m.committed)
	w.Bool(m.reply)
}

func readStatus(r *codec.Reader) (m status) {
	m.instance = vote.ReadInstance(r)
	m.view = vote.ReadCounter(r)
	m.changing = r.Bool()
	m.floor = vote.ReadCounter(r)
	m.decided = vote.ReadCounter(r)
	m.prepared = r.Uint()
	m.committed = r.Uint()
	m.reply = r.Bool()
	return m
}

// bit is that of a round in the sender's window.
func (m status) bit(round uint64) uint64 { return 1 << (round - m.floor - 1) }

func (m status) String() string {
	return fmt.Sprintf("status%s %s committed=r%d", label(m.instance), vote.ViewName(m.view), m.floor)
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
	case consensus.Signed:
		return m.Signed().Instance
	case Support:
		return m.Claim().Instance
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

func readMessage(r *codec.Reader, rules Rules) consensus.Message {
	switch r.Byte() {
	case tagVote:
		return voteMessage{vote.ReadVote(r)}
	case tagProposal:
		return proposal{vote.ReadVote(r), request.ReadBatch(r)}
	case tagCertificate:
		return certMessage{readCertificate(r)}
	case tagViewState:
		return rules.readViewState(r)
	case tagNewView:
		return rules.readNewView(r)
	case tagSupport:
		return Support{vote.ReadPartial(r)}
	case tagStatus:
		return readStatus(r)
	case tagFetch:
		return fetch{instance: vote.ReadInstance(r), round: vote.ReadCounter(r), digest: sig.ReadHash(r)}
	case tagFetched:
		return fetched{instance: vote.ReadInstance(r), round: vote.ReadCounter(r), batch: request.ReadBatch(r)}
	}
	r.Fail("unknown kind of message")
	return nil
}
