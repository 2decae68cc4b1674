package mvcc

import (
	"bytes"
	"cmp"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
)

// The first byte of an encoded transaction.
const (
	tagTxn     = 3
	tagCommand = 4
)

// The ways in which a transaction fails, besides the ledger's own.
const (
	CodeMalformed      = "malformed"
	CodeKeyNotFound    = "key_not_found"
	CodeCompacted      = "compacted"
	CodeFutureRevision = "future_revision"
	CodeLeaseNotFound  = "lease_not_found"
	CodeLeaseExists    = "lease_exists"
	CodeLeaseFull      = "lease_full"
)

// Owns reports whether a transaction is of a kind that Execute runs.
func Owns(data []byte) bool { return len(data) > 0 && (data[0] == tagTxn || data[0] == tagCommand) }

// Execute runs a Txn or a Command.
func Execute(state ledger.FullState, data []byte) ledger.Result {
	e := &execution{state: state, out: codec.NewWriter(16)}
	if data[0] == tagCommand {
		e.runCommand(data)
	} else {
		e.runTxn(data)
	}
	if e.failure != "" {
		return ledger.Result{Code: e.failure}
	}
	return ledger.Result{Data: e.out.Data()}
}

type execution struct {
	state   ledger.FullState
	out     *codec.Writer
	failure string
	// wrote says that the transaction has taken a revision.
	wrote bool
	// choices has the verdict of each transaction on the path, in the order in which they run.
	choices []bool
}

func (e *execution) fail(code string) { e.failure = cmp.Or(e.failure, code) }

// version is that of the state, with what the transaction has written so far.
func (e *execution) version() uint64 {
	if e.wrote {
		return e.state.Version()
	}
	return e.state.Version() - 1
}

func (e *execution) runTxn(data []byte) {
	txn, err := decodeTxn(data)
	if err != nil {
		e.fail(CodeMalformed)
		return
	}
	e.choose(txn)
	e.run(txn)
}

func (e *execution) choose(txn *Txn) {
	succeeded := true
	for _, c := range txn.If {
		succeeded = succeeded && e.holds(c)
	}
	e.choices = append(e.choices, succeeded)
	for _, op := range txn.Branch(succeeded) {
		if op.Txn != nil {
			e.choose(op.Txn)
		}
	}
}

func (e *execution) holds(c Compare) bool {
	found, holds := false, true
	e.state.Range(c.Span, func(kv ledger.KeyValue) bool {
		found, holds = true, c.Relation.holds(c.order(kv))
		return holds
	})
	if found {
		return holds
	}
	return c.Field != FieldValue && c.Relation.holds(cmp.Compare(0, c.Number))
}

func (c Compare) order(kv ledger.KeyValue) int {
	switch c.Field {
	case FieldValue:
		return bytes.Compare(kv.Value, c.Value)
	case FieldCreated:
		return cmp.Compare(Revision(kv.Created), c.Number)
	case FieldModified:
		return cmp.Compare(Revision(kv.Version), c.Number)
	case FieldLease:
		return cmp.Compare(kv.Lease, c.Number)
	}
	return cmp.Compare(int64(kv.Puts), c.Number)
}

func (r Relation) holds(order int) bool {
	switch r {
	case Equal:
		return order == 0
	case Greater:
		return order > 0
	case Less:
		return order < 0
	}
	return order != 0
}

func (e *execution) run(txn *Txn) {
	succeeded := e.choices[0]
	e.choices = e.choices[1:]
	e.out.Bool(succeeded)
	for _, op := range txn.Branch(succeeded) {
		switch {
		case e.failure != "":
			return
		case op.Txn != nil:
			e.run(op.Txn)
		case op.Range != nil:
			e.report(e.read(op.Range))
		case op.Put != nil:
			e.report(e.put(op.Put))
		default:
			e.report(e.delete(op.Delete))
		}
	}
	e.out.Uint(e.version())
}

func (e *execution) report(s Selected) {
	e.out.Uint(e.version())
	e.out.Uint(s.Count)
	e.out.Bool(s.More)
	codec.WriteList(e.out, s.Items, ledger.KeyValue.Encode)
	if len(e.out.Data()) > ledger.MaxResultBytes {
		e.fail(ledger.CodeTooLarge)
	}
}

func (e *execution) read(r *Range) Selected {
	if r.Revision > 0 {
		if r.Revision > Revision(e.state.Version()-1) {
			e.fail(CodeFutureRevision)
		} else if r.Revision < e.compacted() {
			e.fail(CodeCompacted)
		}
		return Selected{}
	}
	selector := Selector{Selection: r.Selection}
	e.state.Range(r.Span, func(kv ledger.KeyValue) bool {
		selector.Add(kv)
		return true
	})
	return selector.Finish()
}

func (e *execution) put(p *Put) (result Selected) {
	old := ledger.KeyValue{Key: p.Key}
	var exists bool
	if p.KeepValue || p.WithPrevious {
		old, exists = e.state.Lookup(p.Key)
	} else {
		old.Meta, exists = e.state.LookupMeta(p.Key)
	}
	value, meta := p.Value, ledger.Meta{Created: e.state.Version(), Puts: old.Puts + 1, Lease: p.Lease}
	if exists {
		meta.Created = old.Created
	}
	if p.KeepValue {
		value = old.Value
	}
	if p.KeepLease {
		meta.Lease = old.Lease
	}
	detach(e.state, old)
	if meta.Lease != 0 {
		e.attach(meta.Lease, p.Key, value)
	}
	if !exists && (p.KeepValue || p.KeepLease) {
		e.fail(CodeKeyNotFound)
	}
	e.state.Store(p.Key, value, meta)
	e.wrote = true
	if exists && p.WithPrevious {
		result.Items = []ledger.KeyValue{old}
	}
	return result
}

func (e *execution) delete(d *Delete) Selected {
	deleted := DeleteRange(e.state, d.Span)
	e.wrote = e.wrote || len(deleted) > 0
	result := Selected{Count: uint64(len(deleted))}
	if d.WithPrevious {
		result.Items = deleted
	}
	return result
}

// DeleteRange removes the keys of a span, and returns them. The account must be allowed to write all of
// the span, or keys that it cannot see would stay unnoticed.
func DeleteRange(state ledger.FullState, keys ledger.Span) (deleted []ledger.KeyValue) {
	if keys.IsEmpty() || !state.RequireWrite(keys) {
		return nil
	}
	state.Range(keys, func(kv ledger.KeyValue) bool {
		deleted = append(deleted, kv)
		return true
	})
	for _, kv := range deleted {
		detach(state, kv)
		state.Remove(kv.Key)
	}
	return deleted
}
