// Package rpc is the messages between a client and a node. It is not an API for other
// programs.
package rpc

import (
	"math"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
)

// The first byte of a message.
const (
	tagSubmit = iota + 1
	tagQuery
	tagAnswer
	tagRefusal
	tagReply
	tagRelayed
)

// Message is any of the types below.
type Message interface{ codec.Encodable }

// Submit asks a node to get a request ordered, or to seal its result if it is
// already committed.
type Submit struct{ Request *request.Request }

// Encode implements Message.
func (m Submit) Encode(w *codec.Writer) {
	w.Byte(tagSubmit)
	w.Raw(m.Request.Raw)
}

// Answer is one validator's word on a request's outcome.
type Answer struct {
	Outcome ledger.Outcome
	// Epoch is that of the vote.
	Epoch uint64
	Vote  vote.Vote
	// Primary is a hint of where to send the next request.
	Primary int
}

// Encode implements Message.
func (m Answer) Encode(w *codec.Writer) {
	w.Byte(tagAnswer)
	m.write(w)
}

func (m Answer) write(w *codec.Writer) {
	m.Outcome.Encode(w)
	w.Uint(m.Epoch)
	m.Vote.Encode(w)
	w.Int(m.Primary)
}

func readAnswer(r *codec.Reader) Answer {
	return Answer{ledger.ReadOutcome(r), r.Uint(), vote.ReadVote(r), r.Int(vote.MaxValidators - 1)}
}

// Relayed is another validator's seal, which a client has asked a node to gather.
type Relayed struct{ Answer }

// Encode implements Message.
func (m Relayed) Encode(w *codec.Writer) {
	w.Byte(tagRelayed)
	m.write(w)
}

// Reason says why a node did not accept a request.
type Reason uint8

// The reasons for a refusal.
const (
	Full Reason = iota + 1
	Expired
	TooFarAhead
	Throttled
	UnknownAccount
	// Overloaded is never sent in a session.
	Overloaded
)

func (r Reason) Error() string {
	switch r {
	case Full:
		return "the pool of pending requests is full"
	case Overloaded:
		return "more is being written than the links between the members can carry"
	case Throttled:
		return "the account is over its rate limit"
	case UnknownAccount:
		return "the account is not part of the network"
	case Expired:
		return "the request has expired; check this machine's clock"
	case TooFarAhead:
		return "the request expires too far in the future; check this machine's clock"
	}
	return "the request was refused"
}

// Refusal says that one node did not accept a request.
type Refusal struct {
	Request sig.Hash
	Reason  Reason
}

// Encode implements Message.
func (m Refusal) Encode(w *codec.Writer) {
	w.Byte(tagRefusal)
	m.Request.Encode(w)
	w.Byte(byte(m.Reason))
}

// Topic is what a query asks about.
type Topic uint8

// The topics of a query.
const (
	// TopicStatus is answered with a Status as JSON.
	TopicStatus Topic = iota + 1
	// TopicHistory takes a HistoryQuery and is answered with a ledger.History.
	TopicHistory
	// TopicHeight is answered with that of the last committed block.
	TopicHeight
	// TopicFeed takes a ledger.FeedQuery and is answered with a ledger.Feed.
	TopicFeed
	// TopicTime is answered with that of the last committed block.
	TopicTime
	// TopicBlockHash takes a height and is answered with that block's hash.
	TopicBlockHash
	// TopicRequest takes a RequestQuery. The node sends an Answer if it has committed the
	// request. Its reply is empty if it does not know the request at all.
	TopicRequest
	// TopicRead takes a ReadQuery and is answered with a ReadAnswer.
	TopicRead
	// TopicHeld takes a HeldQuery. It is answered with a ReadAnswer that has only the result, or
	// with Pruned if the node holds no such state.
	TopicHeld
	// TopicRelease takes the number of a hold, which the node then lets go. It gets no reply.
	TopicRelease
	// TopicRange takes a RangeQuery. It is answered with a ReadAnswer whose Height is the version that was read.
	TopicRange
	// TopicUpdates takes a ledger.UpdateQuery, and is answered with a ReadAnswer once there is a change to
	// any key, or after UpdatesWait.
	TopicUpdates
	// TopicRecord takes a RecordQuery, and is answered with a RecordAnswer.
	TopicRecord
	// TopicAwait is TopicRequest, but the node first waits a while for the request to commit.
	TopicAwait
)

// The answers about keys that the account may not read, and blocks that are gone.
const (
	Forbidden = "forbidden"
	Pruned    = "pruned"
)

// UnknownTopic is the error of a node whose release lacks a topic.
const UnknownTopic = "unknown query"

// Query asks one node for something that is not ordered.
type Query struct {
	ID    uint64
	Topic Topic
	Body  []byte
}

// Encode implements Message.
func (m Query) Encode(w *codec.Writer) {
	w.Byte(tagQuery)
	w.Uint(m.ID)
	w.Byte(byte(m.Topic))
	w.Raw(m.Body)
}

// Reply answers the query with the same ID.
type Reply struct {
	ID uint64
	// Failed says that Body is the text of an error.
	Failed bool
	Body   []byte
}

// Encode implements Message.
func (m Reply) Encode(w *codec.Writer) {
	w.Byte(tagReply)
	w.Uint(m.ID)
	w.Bool(m.Failed)
	w.Raw(m.Body)
}

// RequestQuery stands in for submitting a request again.
type RequestQuery struct {
	Request sig.Hash
	// Gather asks for the other validators' seals too.
	Gather bool
	// Retryable says that the id comes from an idempotency key, and may have been used days ago.
	Retryable bool
}

// Encode writes the query.
func (q RequestQuery) Encode(w *codec.Writer) {
	q.Request.Encode(w)
	w.Bool(q.Gather)
	w.Bool(q.Retryable)
}

// ReadRequestQuery reads the body of a query on TopicRequest.
func ReadRequestQuery(r *codec.Reader) RequestQuery {
	return RequestQuery{sig.ReadHash(r), r.Bool(), r.Bool()}
}

// HistoryQuery is the body of a query on TopicHistory.
type HistoryQuery ledger.HistoryQuery

// Encode writes the query.
func (q HistoryQuery) Encode(w *codec.Writer) {
	w.Text(q.Key)
	w.Uint(q.Start)
	w.Int(q.Limit)
	w.Uint(q.After)
	w.Uint(q.Height)
}

// ReadHistoryQuery reads the body of a query on TopicHistory.
func ReadHistoryQuery(r *codec.Reader) ledger.HistoryQuery {
	return ledger.HistoryQuery{Key: r.Text(math.MaxUint16), Start: r.Uint(), Limit: r.Int(ledger.MaxPageItems), After: r.Uint(), Height: r.Uint()}
}

// Decode parses a message. It checks no signature.
func Decode(frame []byte) (Message, error) {
	return codec.Decode(frame, func(r *codec.Reader) Message {
		switch r.Byte() {
		case tagSubmit:
			return Submit{request.Read(r)}
		case tagQuery:
			return Query{r.Uint(), Topic(r.Byte()), r.Rest()}
		case tagAnswer:
			return readAnswer(r)
		case tagRelayed:
			return Relayed{readAnswer(r)}
		case tagRefusal:
			return Refusal{sig.ReadHash(r), Reason(r.Byte())}
		case tagReply:
			return Reply{r.Uint(), r.Bool(), r.Rest()}
		}
		r.Fail("unknown kind of message")
		return nil
	})
}

// Client is one program's connection, as an account.
type Client struct {
	Account sig.PublicKey
	Session request.Session
}
