package ledger

import (
	"slices"

	"github.com/quorate-net/quorate/membership"
)

// FullState is the State as the built-in application sees it. It is not offered to other applications.
type FullState interface {
	State
	Rules() membership.Rules

	// Lookup is Get, and Range is Scan, with all that is known of each key.
	Lookup(key string) (kv KeyValue, found bool)
	Range(keys Span, visit func(KeyValue) bool)
	// LookupMeta is quicker, where the value is not needed.
	LookupMeta(key string) (meta Meta, found bool)
	// Store is Put with a Meta.
	Store(key string, value []byte, meta Meta)
	// Remove is Delete for a key that the transaction has just found.
	Remove(key string)

	// MayWrite reports whether the account may write every key of a span. RequireWrite also fails the
	// transaction if it may not.
	MayWrite(keys Span) bool
	RequireWrite(keys Span) bool
	// MayWriteSome reports whether the account may write any key at all.
	MayWriteSome() bool

	// Side records lie beside the keys. They are hashed into the block and kept in snapshots, but they
	// take no version, have no history, and are open to every account. None may be empty.
	Side(name string) []byte
	ScanSide(names Span, visit func(name string, record []byte) bool)
	// SetSide deletes the record if it is nil.
	SetSide(name string, record []byte)
}

var _ FullState = (*txnState)(nil)

func (s *txnState) Rules() membership.Rules { return s.rules }

func (s *txnState) Lookup(key string) (KeyValue, bool) {
	if !s.charge(accessCost+len(key)) || !s.allow(key, s.account.MayRead(key)) {
		return KeyValue{}, false
	}
	kv, found := s.reader.lookup(key)
	s.charge(len(kv.Value))
	return kv, found
}

// LookupMeta charges just what Lookup does, as nodes differ in what they have cached.
func (s *txnState) LookupMeta(key string) (Meta, bool) {
	meta, valueSize, cached := s.view.cachedMeta(statePrefix + key)
	if !cached {
		kv, found := s.Lookup(key)
		return kv.Meta, found
	}
	if !s.charge(accessCost+len(key)) || !s.allow(key, s.account.MayRead(key)) {
		return Meta{}, false
	}
	s.charge(valueSize)
	return meta, true
}

func (s *txnState) Range(keys Span, visit func(KeyValue) bool) {
	if keys.IsKey() {
		if kv, found := s.Lookup(keys.Start); found {
			visit(kv)
		}
		return
	}
	s.settle()
	parts := keys.Readable(s.account)
	more := s.allow(keys.Start, len(parts) > 0 || keys.IsEmpty())
	for _, part := range parts {
		if more && s.charge(scanCost) {
			s.reader.scan(part, func(kv KeyValue) bool {
				more = s.charge(itemCost+len(kv.Key)+len(kv.Value)) && visit(kv)
				return more
			})
		}
	}
}

func (s *txnState) Store(key string, value []byte, meta Meta) {
	if len(key)+len(value) > maxEntry {
		s.charge(maxWork)
	}
	if !s.charge(accessCost+len(key)+len(value)) || !s.allow(key, s.account.MayWrite(key)) {
		return
	}
	if meta == plainMeta(s.Version()) {
		meta = Meta{}
	}
	stored := encodeEntry(Entry{Value: value, Version: s.Version()}, meta)
	s.write(txnWrite{key: statePrefix + key, value: stored[len(stored)-len(value):], meta: meta}, stored)
}

func (s *txnState) Remove(key string) {
	if s.charge(accessCost+len(key)) && s.allow(key, s.account.MayWrite(key)) {
		s.write(txnWrite{key: statePrefix + key}, nil)
	}
}

func (s *txnState) MayWrite(keys Span) bool {
	return slices.ContainsFunc(s.account.Write, func(prefix string) bool { return keys.Intersect(PrefixSpan(prefix)) == keys })
}

func (s *txnState) RequireWrite(keys Span) bool { return s.allow(keys.Start, s.MayWrite(keys)) }

func (s *txnState) MayWriteSome() bool { return len(s.account.Write) > 0 }

func (s *txnState) Side(name string) (record []byte) {
	if s.charge(accessCost+len(name)) && s.reader.err == nil {
		record, s.reader.err = s.reader.from.Get(sidePrefix + name)
	}
	return record
}

func (s *txnState) ScanSide(names Span, visit func(name string, record []byte) bool) {
	s.settle()
	if !s.charge(scanCost) || s.reader.err != nil {
		return
	}
	stored := names.under(sidePrefix)
	err := s.reader.from.Scan(stored.start, stored.end, func(key string, record []byte) bool {
		return s.charge(itemCost+len(key)+len(record)) && visit(key[len(sidePrefix):], record)
	})
	if err != nil {
		s.reader.err = err
	}
}

func (s *txnState) SetSide(name string, record []byte) {
	if s.charge(accessCost + len(name) + len(record)) {
		s.write(txnWrite{key: sidePrefix + name, value: record}, record)
	}
}
