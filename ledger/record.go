package ledger

import (
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/merkle"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
)

// Record is what the ledger remembers of an executed request. Up to the
// ledger time Until, no request with its id executes again.
type Record struct {
	ID      sig.Hash
	Account sig.PublicKey
	// Session is known only while the block is in memory.
	Session request.Session
	Height  uint64
	Until   int64
	Results []Result

	leaf    int
	txnRoot sig.Hash
}

// Encode writes the record.
func (r *Record) Encode(w *codec.Writer) {
	r.ID.Encode(w)
	w.Raw(r.Account[:])
	w.Uint(r.Height)
	w.Fixed64(uint64(r.Until))
	w.Int(r.leaf)
	r.txnRoot.Encode(w)
	codec.WriteList(w, r.Results, WriteResult)
}

func readRecord(r *codec.Reader) *Record {
	record := &Record{ID: sig.ReadHash(r)}
	r.Raw(record.Account[:])
	record.Height = r.Uint()
	record.Until = int64(r.Fixed64())
	record.leaf = r.Int(request.MaxBatchRequests)
	record.txnRoot = sig.ReadHash(r)
	record.Results = codec.ReadList(r, request.MaxTxns, ReadResult)
	return record
}

// IsRemembered reports whether the record still answers a new call with its id, by a clock and by the ledger's time.
func (r *Record) IsRemembered(now time.Time, last Header) bool {
	return r.Until >= max(now.UnixMilli(), last.Time)
}

// Result returns the result of the request's transaction at index.
func (r *Record) Result(index int) Result { return r.Results[index] }

// Ran reports whether these are the transactions that gave the results. They
// are not if the id was used twice, for different content.
func (r *Record) Ran(txns [][]byte) bool {
	return len(txns) == len(r.Results) && txnTree(txns, r.Results).Root() == r.txnRoot
}

// WriteResult writes a result.
func WriteResult(result Result, w *codec.Writer) {
	w.Text(result.Code)
	w.Bytes(result.Data)
}

// ReadResult reads a result.
func ReadResult(r *codec.Reader) Result { return Result{Code: r.Text(maxCode), Data: r.Bytes()} }

// The result tree has two levels, requests and then their transactions, so a
// receipt for one call shows nothing of the calls that were packed with it.

func txnLeaf(w *codec.Writer, index int, txn []byte, result Result) sig.Hash {
	w.Reset()
	w.Int(index)
	w.Bytes(txn)
	WriteResult(result, w)
	return sig.Sum("quorate/1/transaction", w.Data())
}

func txnTree(txns [][]byte, results []Result) merkle.Tree {
	var scratch codec.Writer
	leaves := make([]sig.Hash, len(txns))
	for i, txn := range txns {
		leaves[i] = txnLeaf(&scratch, i, txn, results[i])
	}
	return merkle.New(leaves)
}

func requestLeaf(id sig.Hash, account sig.PublicKey, txnRoot sig.Hash) sig.Hash {
	return sig.Sum("quorate/1/executed", id[:], account[:], txnRoot[:])
}

// Outcome is a request's results, with their path to a block's header.
type Outcome struct {
	Header  Header
	Request sig.Hash
	Results []Result
	Path    merkle.Path
}

// Encode writes the outcome.
func (o Outcome) Encode(w *codec.Writer) {
	o.Header.Encode(w)
	o.Request.Encode(w)
	codec.WriteList(w, o.Results, WriteResult)
	o.Path.Encode(w)
}

// ReadOutcome reads an outcome.
func ReadOutcome(r *codec.Reader) Outcome {
	return Outcome{ReadHeader(r), sig.ReadHash(r), codec.ReadList(r, request.MaxTxns, ReadResult), merkle.ReadPath(r)}
}
