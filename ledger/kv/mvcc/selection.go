package mvcc

import (
	"bytes"
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
)

// Revision returns etcd's revision for a version of the ledger.
func Revision(version uint64) int64 { return int64(version) + 1 }

// Selection says which keys of a range are wanted, and in which order.
type Selection struct {
	// Limit is 0 for none.
	Limit      int64
	SortBy     Field
	Descending bool
	// SortsFirstKeys sorts only one key more than the limit, as etcd does if it is given no order.
	SortsFirstKeys      bool
	KeysOnly, CountOnly bool
	Created, Modified   Bounds
}

// Filters reports whether the selection has bounds.
func (s Selection) Filters() bool { return s.Created != Bounds{} || s.Modified != Bounds{} }

// Needs returns how many more keys the selector must be given. It only counts any after those.
func (s *Selector) Needs() uint64 {
	inOrder := s.SortsFirstKeys || s.SortBy == FieldKey && !s.Descending
	switch {
	case s.CountOnly:
		return 0
	case s.Limit <= 0 || s.Filters() || !inOrder:
		return math.MaxUint64
	}
	wanted := uint64(s.Limit) + 1
	return wanted - min(wanted, s.selected.Count)
}

// PassOver counts keys that the selector does not need.
func (s *Selector) PassOver(keys uint64) { s.selected.Count += keys }

// Bounds are the lowest and the highest revision wanted. Each is 0 for none.
type Bounds struct{ Min, Max int64 }

func (b Bounds) has(version uint64) bool {
	revision := Revision(version)
	return (b.Min == 0 || revision >= b.Min) && (b.Max == 0 || revision <= b.Max)
}

func (s Selection) write(w *codec.Writer) {
	writeNumber(w, s.Limit)
	w.Byte(byte(s.SortBy))
	w.Bool(s.Descending)
	w.Bool(s.SortsFirstKeys)
	w.Bool(s.KeysOnly)
	w.Bool(s.CountOnly)
	for _, bound := range []int64{s.Created.Min, s.Created.Max, s.Modified.Min, s.Modified.Max} {
		writeNumber(w, bound)
	}
}

func readSelection(r *codec.Reader) Selection {
	return Selection{
		Limit: readNumber(r), SortBy: Field(r.Int(int(FieldValue))), Descending: r.Bool(), SortsFirstKeys: r.Bool(),
		KeysOnly: r.Bool(), CountOnly: r.Bool(),
		Created: Bounds{readNumber(r), readNumber(r)}, Modified: Bounds{readNumber(r), readNumber(r)},
	}
}

// Selected is the answer to a Range.
type Selected struct {
	Items []ledger.KeyValue
	// Count is that of all keys in the range, whatever was selected. More says that the limit left some out.
	Count uint64
	More  bool
}

// Selector makes a selection from keys that come in order. With a limit, it keeps about twice that many.
type Selector struct {
	Selection
	selected Selected
	bytes    int
}

// Add takes the next key of the range.
func (s *Selector) Add(kv ledger.KeyValue) {
	needed := s.Needs() > 0
	s.selected.Count++
	if !needed || !s.Created.has(kv.Created) || !s.Modified.has(kv.Version) {
		return
	}
	// etcd then reads only its index, which has no leases.
	if s.KeysOnly && s.SortBy != FieldValue {
		kv.Value, kv.Lease = nil, 0
	}
	s.selected.Items = append(s.selected.Items, kv)
	s.bytes += weigh(kv)
	if s.Limit > 0 && int64(len(s.selected.Items))/2 > s.Limit {
		s.cut()
	}
}

// Bytes is about the memory that the selector holds.
func (s *Selector) Bytes() int { return s.bytes }

func weigh(kv ledger.KeyValue) int { return len(kv.Key) + len(kv.Value) + 96 }

func (s *Selector) cut() {
	slices.SortFunc(s.selected.Items, s.order)
	if s.Limit <= 0 || int64(len(s.selected.Items)) <= s.Limit {
		return
	}
	for _, dropped := range s.selected.Items[s.Limit:] {
		s.bytes -= weigh(dropped)
	}
	s.selected.Items, s.selected.More = s.selected.Items[:s.Limit], true
}

// order leaves no ties, so that all validators sort alike.
func (s *Selector) order(a, b ledger.KeyValue) int {
	byKey := strings.Compare(a.Key, b.Key)
	byField := byKey
	switch s.SortBy {
	case FieldPuts:
		byField = cmp.Compare(a.Puts, b.Puts)
	case FieldCreated:
		byField = cmp.Compare(a.Created, b.Created)
	case FieldModified:
		byField = cmp.Compare(a.Version, b.Version)
	case FieldValue:
		byField = bytes.Compare(a.Value, b.Value)
	}
	if s.Descending {
		byField = -byField
	}
	return cmp.Or(byField, byKey)
}

// Finish returns the selection.
func (s *Selector) Finish() Selected {
	s.cut()
	if s.KeysOnly {
		for i := range s.selected.Items {
			s.selected.Items[i].Value = nil
		}
	}
	return s.selected
}
