package ledger

import (
	"strings"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
)

// Meta is what etcd's API knows of a key besides its value and version.
//
// A plain put does not read the key, so it cannot carry these on. It counts as creating the key anew,
// and stores none of them.
type Meta struct {
	// Created is the version at which the key was created, and Puts counts its values since.
	Created, Puts uint64
	Lease         int64
}

func plainMeta(version uint64) Meta { return Meta{Created: version, Puts: 1} }

func (m Meta) encode(w *codec.Writer) {
	w.Uint(m.Created)
	w.Uint(m.Puts)
	w.Uint(uint64(m.Lease))
}

func readMeta(r *codec.Reader) Meta { return Meta{r.Uint(), r.Uint(), int64(r.Uint())} }

// KeyValue is all that the ledger has of one key.
type KeyValue struct {
	Key string
	Entry
	Meta
}

// Encode writes it.
func (kv KeyValue) Encode(w *codec.Writer) {
	w.Text(kv.Key)
	w.Bytes(kv.Value)
	w.Uint(kv.Version)
	kv.encode(w)
}

// ReadKeyValue reads one.
func ReadKeyValue(r *codec.Reader) KeyValue {
	return KeyValue{r.Text(maxEntry), Entry{r.Bytes(), r.Uint()}, readMeta(r)}
}

// withMeta starts a stored entry that has a Meta. Any other starts with its version, which is never 0.
const withMeta = 0

// encodeEntry takes a zero Meta for a plain put.
func encodeEntry(e Entry, meta Meta) []byte {
	if meta == (Meta{}) {
		w := codec.NewWriter(len(e.Value) + 6)
		w.Uint(e.Version)
		w.Raw(e.Value)
		return w.Data()
	}
	w := codec.NewWriter(len(e.Value) + 32)
	w.Uint(withMeta)
	w.Uint(e.Version)
	meta.encode(w)
	w.Raw(e.Value)
	return w.Data()
}

// readEntry leaves the key empty.
func readEntry(r *codec.Reader) (kv KeyValue) {
	kv.Version = r.Uint()
	kv.Meta = plainMeta(kv.Version)
	if kv.Version == withMeta {
		kv.Version, kv.Meta = r.Uint(), readMeta(r)
	}
	kv.Value = r.Rest()
	return kv
}

// Span is the keys from Start up to, but not including, End. An empty End means that it has no end.
type Span struct{ Start, End string }

// KeySpan is one key.
func KeySpan(key string) Span { return Span{key, key + "\x00"} }

// PrefixSpan is the keys with a prefix.
func PrefixSpan(prefix string) Span {
	for _, b := range []byte(prefix) {
		if b != 0xff {
			return Span{prefix, store.PrefixEnd(prefix)}
		}
	}
	return Span{Start: prefix}
}

// IsKey reports whether the span is its start alone.
func (s Span) IsKey() bool {
	return len(s.End) == len(s.Start)+1 && s.End[len(s.Start)] == 0 && strings.HasPrefix(s.End, s.Start)
}

// IsEmpty reports whether no key can be in the span.
func (s Span) IsEmpty() bool { return s.End != "" && s.End <= s.Start }

// Has reports whether a key is in the span.
func (s Span) Has(key string) bool { return key >= s.Start && (s.End == "" || key < s.End) }

// Intersect returns the keys that are in both spans.
func (s Span) Intersect(other Span) Span {
	s.Start = max(s.Start, other.Start)
	if s.End == "" || other.End != "" && other.End < s.End {
		s.End = other.End
	}
	return s
}

// under returns where the span's keys are stored.
func (s Span) under(prefix string) keyRange {
	if s.End == "" {
		return keyRange{prefix + s.Start, store.PrefixEnd(prefix)}
	}
	return keyRange{prefix + s.Start, prefix + s.End}
}

// Readable returns the parts of the span that an account may read, in order.
func (s Span) Readable(account *membership.Account) (parts []Span) {
	for _, prefix := range account.Readable("") {
		if part := s.Intersect(PrefixSpan(prefix)); !part.IsEmpty() {
			parts = append(parts, part)
		}
	}
	return parts
}

// Encode writes the span.
func (s Span) Encode(w *codec.Writer) {
	w.Text(s.Start)
	w.Text(s.End)
}

// MaxSpanBound bounds the start and the end of a span. It leaves room above the longest key.
const MaxSpanBound = 2 << 10

// ReadSpan reads a span.
func ReadSpan(r *codec.Reader) Span { return Span{r.Text(MaxSpanBound), r.Text(MaxSpanBound)} }
