package votelog

import (
	"bytes"
	"maps"
	"slices"
)

// MemDir is a Dir without a disk, for simulation and tests.
type MemDir map[string][]byte

// Path implements Dir.
func (MemDir) Path(name string) string { return name }

// List implements Dir.
func (d MemDir) List() ([]string, error) { return slices.Sorted(maps.Keys(d)), nil }

// Read implements Dir.
func (d MemDir) Read(name string) ([]byte, error) { return bytes.Clone(d[name]), nil }

// Append implements Dir.
func (d MemDir) Append(name string, data []byte) error {
	file := d[name]
	if len(file)+len(data) > cap(file) {
		file = slices.Grow(file, len(file)+len(data)) // append would copy a large file far more often
	}
	d[name] = append(file, data...)
	return nil
}

// Truncate implements Dir.
func (d MemDir) Truncate(name string, size int) error {
	d[name] = d[name][:size]
	return nil
}

// Create implements Dir.
func (d MemDir) Create(name string) error {
	d[name] = nil
	return nil
}

// Rename implements Dir.
func (d MemDir) Rename(from, to string) error {
	d[to] = d[from]
	delete(d, from)
	return nil
}

// Remove implements Dir.
func (d MemDir) Remove(name string) error {
	delete(d, name)
	return nil
}
