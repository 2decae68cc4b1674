package store

import "maps"

// Scratch is a Store that keeps its writes in memory, over one that it never changes. It is not safe
// for concurrent use.
type Scratch struct {
	base    Reader
	writes  Layer
	applied uint64
}

// NewScratch returns a store with the contents of base, which must not change meanwhile.
func NewScratch(base Reader) *Scratch { return &Scratch{base: base, writes: Layer{}} }

// Get implements Reader.
func (s *Scratch) Get(key string) ([]byte, error) {
	if value, found := s.writes[key]; found {
		return value, nil
	}
	return s.base.Get(key)
}

// Scan implements Reader.
func (s *Scratch) Scan(start, end string, visit Visit) error {
	return Within(start, end, s.writes).Over(s.base.Scan)(start, end, visit)
}

// Unmerged implements Store.
func (s *Scratch) Unmerged(start, end string) (Sorted, ScanFunc) {
	return Within(start, end, s.writes), s.base.Scan
}

// Apply implements Store.
func (s *Scratch) Apply(height uint64, writes []Write, _ ...Copy) error {
	for _, w := range writes {
		s.writes[w.Key] = w.Value
	}
	s.applied = height
	return nil
}

// Durable implements Store. Nothing ever reaches a disk, so all writes are as durable as they will get.
func (s *Scratch) Durable() uint64 { return s.applied }

// Sync implements Store.
func (s *Scratch) Sync() error { return nil }

// Freeze implements Store.
func (s *Scratch) Freeze() (Frozen, error) {
	return frozenMemory{&Scratch{base: s.base, writes: maps.Clone(s.writes)}}, nil
}
