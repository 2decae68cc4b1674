package rpc

import (
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
)

// The most transactions and bytes in one ReadQuery. A larger read is ordered.
const (
	MostReadTxns  = 2048
	MostReadBytes = 128 << 10
)

// ReadQuery asks a validator to run read-only transactions, once its committed state holds every
// write that it has helped to finish.
type ReadQuery struct {
	Txns [][]byte
	// Hold, unless it is zero, asks it to hold that state under this number.
	Hold uint64
}

// Encode writes the query.
func (q ReadQuery) Encode(w *codec.Writer) {
	codec.WriteList(w, q.Txns, func(txn []byte, w *codec.Writer) { w.Bytes(txn) })
	w.Uint(q.Hold)
}

// ReadReadQuery reads the body of a query on TopicRead.
func ReadReadQuery(r *codec.Reader) ReadQuery {
	return ReadQuery{Txns: codec.ReadList(r, MostReadTxns, (*codec.Reader).Bytes), Hold: r.Uint()}
}

// ReadAnswer is one validator's word. It needs no signature, as the session shows who sent it.
type ReadAnswer struct {
	// Epoch is that of the block after Height.
	Epoch, Height uint64
	Results       []ledger.Result
}

// Encode writes the answer.
func (a ReadAnswer) Encode(w *codec.Writer) {
	w.Uint(a.Epoch)
	w.Uint(a.Height)
	codec.WriteList(w, a.Results, ledger.WriteResult)
}

// ReadReadAnswer reads an answer.
func ReadReadAnswer(r *codec.Reader) ReadAnswer {
	return ReadAnswer{Epoch: r.Uint(), Height: r.Uint(), Results: codec.ReadList(r, MostReadTxns, ledger.ReadResult)}
}

// HeldQuery runs a transaction on a held state, at a height no lower than the one it was held at.
type HeldQuery struct {
	Hold, Height uint64
	Txn          []byte
}

// Encode writes the query.
func (q HeldQuery) Encode(w *codec.Writer) {
	w.Uint(q.Hold)
	w.Uint(q.Height)
	w.Bytes(q.Txn)
}

// ReadHeldQuery reads the body of a query on TopicHeld.
func ReadHeldQuery(r *codec.Reader) HeldQuery {
	return HeldQuery{Hold: r.Uint(), Height: r.Uint(), Txn: r.Bytes()}
}
