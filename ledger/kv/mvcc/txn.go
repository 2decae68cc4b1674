package mvcc

import (
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
)

// Limits on a transaction.
const (
	MaxKey   = 1 << 10
	MaxValue = 3 << 19
	// MaxOps bounds the operations and comparisons of all levels together.
	MaxOps   = 10_000
	MaxDepth = 32
)

// Txn runs Then if all its comparisons hold, and otherwise Else. The comparisons of all levels see the
// state before any write.
type Txn struct {
	If         []Compare
	Then, Else []Op
}

// Branch returns the operations that run.
func (t *Txn) Branch(succeeded bool) []Op {
	if succeeded {
		return t.Then
	}
	return t.Else
}

// Field is a part of a key to compare or sort by.
type Field uint8

// The fields. Puts is what etcd calls a key's version.
const (
	FieldKey Field = iota
	FieldPuts
	FieldCreated
	FieldModified
	FieldValue
	FieldLease
)

// Relation is how a key's field must stand to what it is compared with.
type Relation uint8

// The relations.
const (
	Equal Relation = iota
	Greater
	Less
	NotEqual
)

// Compare must hold for every key of its span. If there is none, it is tested on a key with all numbers
// zero, for which no comparison of values holds.
type Compare struct {
	ledger.Span
	Field    Field
	Relation Relation
	// Number is a revision, a count or a lease.
	Number int64
	Value  []byte
}

// Op has one of its fields.
type Op struct {
	Range  *Range
	Put    *Put
	Delete *Delete
	Txn    *Txn
}

// Range reads keys.
type Range struct {
	ledger.Span
	Selection
	// Revision is 0 for the present.
	Revision int64
}

// Put sets a key.
type Put struct {
	Key   string
	Value []byte
	Lease int64
	// KeepValue and KeepLease leave that part of an existing key as it is.
	KeepValue, KeepLease bool
	WithPrevious         bool
}

// Delete removes keys.
type Delete struct {
	ledger.Span
	WithPrevious bool
}

const (
	opRange = iota + 1
	opPut
	opDelete
	opTxn
)

// Encode implements codec.Encodable.
func (t *Txn) Encode(w *codec.Writer) {
	w.Byte(tagTxn)
	t.write(w)
}

func (t *Txn) write(w *codec.Writer) {
	codec.WriteList(w, t.If, Compare.write)
	codec.WriteList(w, t.Then, Op.write)
	codec.WriteList(w, t.Else, Op.write)
}

func (c Compare) write(w *codec.Writer) {
	c.Encode(w)
	w.Byte(byte(c.Field))
	w.Byte(byte(c.Relation))
	writeNumber(w, c.Number)
	w.Bytes(c.Value)
}

func (op Op) write(w *codec.Writer) {
	switch {
	case op.Range != nil:
		w.Byte(opRange)
		op.Range.Encode(w)
		op.Range.write(w)
		writeNumber(w, op.Range.Revision)
	case op.Put != nil:
		w.Byte(opPut)
		w.Text(op.Put.Key)
		w.Bytes(op.Put.Value)
		writeNumber(w, op.Put.Lease)
		w.Bool(op.Put.KeepValue)
		w.Bool(op.Put.KeepLease)
		w.Bool(op.Put.WithPrevious)
	case op.Delete != nil:
		w.Byte(opDelete)
		op.Delete.Encode(w)
		w.Bool(op.Delete.WithPrevious)
	default:
		w.Byte(opTxn)
		op.Txn.write(w)
	}
}

func writeNumber(w *codec.Writer, n int64) { w.Uint(uint64(n)) }
func readNumber(r *codec.Reader) int64     { return int64(r.Uint()) }

// txnReader bounds a transaction as a whole, as lists within lists could each claim the most.
type txnReader struct{ items, depth int }

func (t *txnReader) txn(r *codec.Reader) *Txn {
	t.depth++
	defer func() { t.depth-- }()
	if t.depth > MaxDepth {
		r.Fail("nested too deeply")
	}
	return &Txn{readItems(t, r, readCompare), readItems(t, r, t.op), readItems(t, r, t.op)}
}

func readItems[T any](t *txnReader, r *codec.Reader, read func(*codec.Reader) T) (items []T) {
	count := r.Int(MaxOps - t.items)
	t.items += count
	for ; count > 0 && r.Err() == nil; count-- {
		items = append(items, read(r))
	}
	return items
}

func readCompare(r *codec.Reader) Compare {
	return Compare{ledger.ReadSpan(r), Field(r.Int(int(FieldLease))), Relation(r.Int(int(NotEqual))), readNumber(r), r.Bytes()}
}

func (t *txnReader) op(r *codec.Reader) (op Op) {
	switch r.Byte() {
	case opRange:
		op.Range = &Range{ledger.ReadSpan(r), readSelection(r), readNumber(r)}
	case opPut:
		op.Put = &Put{r.Text(MaxKey), r.Bytes(), readNumber(r), r.Bool(), r.Bool(), r.Bool()}
		if op.Put.Key == "" || len(op.Put.Value) > MaxValue {
			r.Fail("a put over its limits")
		}
	case opDelete:
		op.Delete = &Delete{ledger.ReadSpan(r), r.Bool()}
	case opTxn:
		op.Txn = t.txn(r)
	default:
		r.Fail("unknown operation")
	}
	return op
}

func decodeTxn(data []byte) (*Txn, error) { return codec.Decode(data[1:], new(txnReader).txn) }
