package disk

import (
	"slices"
	"sync"

	"github.com/quorate-net/quorate/ledger/store"
)

// writeOverhead is about what a key costs in memory, besides its bytes.
const writeOverhead = 64

// memtable is writes that await the disk. They are kept by the first byte of the key, so
// that a scan need not sort all of them.
type memtable struct {
	parts [256]memtablePart
	bytes int
	// segment is the last bulk file that the writes refer to, or zero.
	segment int
	// excerpts has what the database is to hold for some of the values.
	excerpts map[string][]byte
}

// memtablePart is a layer that is sorted when first read in order, and kept so from then on.
type memtablePart struct {
	layer store.Layer

	// mu is held by those who sort, as they only have the store's lock for reading.
	mu     sync.Mutex
	sorted store.Sorted
	// changed has the keys that were written since sorted was made.
	changed []string
}

func (p *memtablePart) inOrder() store.Sorted {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.sorted == nil && len(p.layer) > 0 {
		p.sorted = store.Sort(p.layer)
	}
	p.sorted = p.sorted.Updated(p.layer, p.changed)
	p.changed = nil
	return p.sorted
}

func (t *memtable) get(key string) (value []byte, found bool) {
	if key != "" {
		value, found = t.parts[key[0]].layer[key]
	}
	return value, found
}

func (t *memtable) put(w store.Write) {
	part := &t.parts[w.Key[0]]
	if part.layer == nil {
		part.layer = store.Layer{}
	}
	delete(t.excerpts, w.Key)
	held := len(part.layer)
	part.layer[w.Key] = w.Value
	// The values of one key are mostly alike in size.
	if len(part.layer) > held || len(w.Value) > writeOverhead {
		t.bytes += len(w.Key) + len(w.Value) + writeOverhead
	}
	if len(part.changed) > len(part.layer) {
		part.sorted, part.changed = nil, nil // sorting afresh is now less work
	}
	if part.sorted != nil {
		part.changed = append(part.changed, w.Key)
	}
}

// within returns the writes from start up to end, which must be the later.
func (t *memtable) within(start, end string) store.Sorted {
	first, last := int((start + "\x00")[0]), int(end[0])
	if len(end) == 1 {
		last--
	}
	var parts []store.Sorted
	for i := first; i <= last; i++ {
		parts = append(parts, t.parts[i].inOrder().Within(start, end))
	}
	if len(parts) == 1 {
		return parts[0]
	}
	return slices.Concat(parts...)
}

// all yields the writes in order of key.
func (t *memtable) all(yield func(store.Write) bool) {
	for i := range t.parts {
		for _, w := range t.parts[i].inOrder() {
			if !yield(w) {
				return
			}
		}
	}
}

// next returns an empty memtable with room for as much again.
func (t *memtable) next() *memtable {
	next := new(memtable)
	for i := range t.parts {
		if held := len(t.parts[i].layer); held > 0 {
			next.parts[i].layer = make(store.Layer, held)
		}
	}
	return next
}

// putWithExcerpt is put for a value that need not be written, as a bulk file has it.
func (t *memtable) putWithExcerpt(w store.Write, excerpt []byte) {
	t.put(w)
	if t.excerpts == nil {
		t.excerpts = map[string][]byte{}
	}
	t.excerpts[w.Key] = excerpt
}
