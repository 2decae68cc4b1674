package rpc

import (
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
)

// RequestState is how far a request has got.
type RequestState string

// The states of a request. Only the node that was given a request can say that it has lapsed.
const (
	Pending   RequestState = "pending"
	Committed RequestState = "committed"
	Lapsed    RequestState = "expired"
	Unknown   RequestState = "unknown"
)

// RecordQuery asks what became of a request, once the node has committed a height.
type RecordQuery struct {
	Request sig.Hash
	Height  uint64
}

// Encode writes the query.
func (q RecordQuery) Encode(w *codec.Writer) {
	q.Request.Encode(w)
	w.Uint(q.Height)
}

// ReadRecordQuery reads the body of a query on TopicRecord.
func ReadRecordQuery(r *codec.Reader) RecordQuery { return RecordQuery{sig.ReadHash(r), r.Uint()} }

// RecordAnswer is what a node knows of a request.
type RecordAnswer struct {
	State RequestState
	// Height is that of its block, and Signed is the request as it was signed, unless that has been pruned.
	Height uint64
	Signed []byte
}

// Encode writes the answer.
func (a RecordAnswer) Encode(w *codec.Writer) {
	w.Text(string(a.State))
	w.Uint(a.Height)
	w.Raw(a.Signed)
}

// ReadRecordAnswer reads an answer.
func ReadRecordAnswer(r *codec.Reader) RecordAnswer {
	return RecordAnswer{RequestState(r.Text(len(Committed))), r.Uint(), r.Rest()}
}
