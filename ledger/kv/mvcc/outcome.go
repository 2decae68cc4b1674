package mvcc

import (
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
)

// Outcome is what a Txn did.
type Outcome struct {
	Succeeded bool
	// Results has one entry for each operation of the branch that ran.
	Results []Result
	// Revision is that of the state afterwards.
	Revision int64
}

// Result is what one operation did. Its items are those that were read, or the previous ones. Its count
// is of the keys that were in the range, or were deleted.
type Result struct {
	Selected
	// Revision is that of the state after the operation.
	Revision int64
	// Nested is set for a transaction, and nothing else is then.
	Nested *Outcome
}

// DecodeOutcome reads the data of a result that is no failure.
func DecodeOutcome(txn *Txn, data []byte) (*Outcome, error) {
	return codec.Decode(data, func(r *codec.Reader) *Outcome { return readOutcome(txn, r) })
}

func readOutcome(txn *Txn, r *codec.Reader) *Outcome {
	o := &Outcome{Succeeded: r.Bool()}
	for _, op := range txn.Branch(o.Succeeded) {
		var result Result
		if op.Txn != nil {
			result.Nested = readOutcome(op.Txn, r)
		} else {
			result.Revision, result.Count, result.More = Revision(r.Uint()), r.Uint(), r.Bool()
			result.Items = codec.ReadList(r, ledger.MaxResultBytes, ledger.ReadKeyValue)
		}
		o.Results = append(o.Results, result)
	}
	o.Revision = Revision(r.Uint())
	return o
}
