package store

import "maps"

// Memory is a Store without a disk, for simulation and tests. It is not safe
// for concurrent use.
type Memory struct {
	durable, recent  Layer
	applied, flushed uint64
}

// NewMemory returns an empty store.
func NewMemory() *Memory { return &Memory{durable: Layer{}, recent: Layer{}} }

// Get implements Reader.
func (m *Memory) Get(key string) ([]byte, error) {
	if value, ok := m.recent[key]; ok {
		return value, nil
	}
	return m.durable[key], nil
}

// Scan implements Reader.
func (m *Memory) Scan(start, end string, visit Visit) error {
	nothing := func(string, string, Visit) error { return nil }
	return Within(start, end, m.durable, m.recent).Over(nothing)(start, end, visit)
}

// Unmerged implements Store.
func (m *Memory) Unmerged(string, string) (Sorted, ScanFunc) { return nil, m.Scan }

// Apply implements Store.
func (m *Memory) Apply(height uint64, writes []Write, _ ...Copy) error {
	for _, w := range writes {
		m.recent[w.Key] = w.Value
	}
	m.applied = height
	return nil
}

// Durable implements Store.
func (m *Memory) Durable() uint64 { return m.flushed }

// Sync implements Store.
func (m *Memory) Sync() error {
	for key, value := range m.recent {
		if value == nil {
			delete(m.durable, key)
		} else {
			m.durable[key] = value
		}
	}
	clear(m.recent)
	m.flushed = m.applied
	return nil
}

// Crash drops everything applied since the last Sync.
func (m *Memory) Crash() {
	clear(m.recent)
	m.applied = m.flushed
}

// Freeze implements Store.
func (m *Memory) Freeze() (Frozen, error) {
	return frozenMemory{&Memory{durable: maps.Clone(m.durable), recent: maps.Clone(m.recent)}}, nil
}

type frozenMemory struct{ Reader }

func (frozenMemory) Release() {}
