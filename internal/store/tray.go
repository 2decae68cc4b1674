package store

import (
	"slices"
	"sync"
)

// writeOverhead is about what a key costs in memory, besides its bytes.
const writeOverhead = 64

// tray is writes that await the disk. They are kept by the first byte of the key, so
// that a scan need not sort all of them.
type tray struct {
	parts [256]trayPart
	bytes int
	// segment is the last bulk file that the writes refer to, or zero.
	segment int
}

// trayPart is a layer that is sorted when first read in order, and kept so from then on.
type trayPart struct {
	layer Layer

	// mu is held by those who sort, as they only have the store's lock for reading.
	mu     sync.Mutex
	sorted Sorted
	// changed has the keys that were written since sorted was made.
	changed []string
}

func (p *trayPart) inOrder() Sorted {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.sorted == nil && len(p.layer) > 0 {
		p.sorted = make(Sorted, 0, len(p.layer))
		for key, value := range p.layer {
			p.sorted = append(p.sorted, Write{key, value})
		}
		slices.SortFunc(p.sorted, byKey)
	}
	p.sorted = p.sorted.Updated(p.layer, p.changed)
	p.changed = nil
	return p.sorted
}

func (t *tray) get(key string) (value []byte, found bool) {
	if key != "" {
		value, found = t.parts[key[0]].layer[key]
	}
	return value, found
}

func (t *tray) put(w Write) {
	part := &t.parts[w.Key[0]]
	if part.layer == nil {
		part.layer = Layer{}
	}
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
func (t *tray) within(start, end string) Sorted {
	first, last := int((start + "\x00")[0]), int(end[0])
	if len(end) == 1 {
		last--
	}
	var parts []Sorted
	for i := first; i <= last; i++ {
		parts = append(parts, t.parts[i].inOrder().within(start, end))
	}
	if len(parts) == 1 {
		return parts[0]
	}
	return slices.Concat(parts...)
}

// all yields the writes in order of key.
func (t *tray) all(yield func(Write) bool) {
	for i := range t.parts {
		for _, w := range t.parts[i].inOrder() {
			if !yield(w) {
				return
			}
		}
	}
}

// next returns an empty tray with room for as much again.
func (t *tray) next() *tray {
	next := new(tray)
	for i := range t.parts {
		if held := len(t.parts[i].layer); held > 0 {
			next.parts[i].layer = make(Layer, held)
		}
	}
	return next
}
