package store

import (
	"slices"
	"strings"
)

// writeOverhead is about what a key costs in memory, besides its bytes.
const writeOverhead = 64

// tray is writes that await the disk. They are kept by the first byte of the key, so
// that a scan need not pass over all of them.
type tray struct {
	layers [256]Layer
	bytes  int
	// segment is the last bulk file that the writes refer to, or zero.
	segment int
}

func (t *tray) get(key string) (value []byte, found bool) {
	if key != "" {
		value, found = t.layers[key[0]][key]
	}
	return value, found
}

func (t *tray) put(w Write) {
	layer := &t.layers[w.Key[0]]
	if *layer == nil {
		*layer = Layer{}
	}
	held := len(*layer)
	// The values of one key are mostly alike in size.
	if (*layer)[w.Key] = w.Value; len(*layer) > held || len(w.Value) > writeOverhead {
		t.bytes += len(w.Key) + len(w.Value) + writeOverhead
	}
}

// reaching returns the layers that may hold keys from start up to end.
func (t *tray) reaching(start, end string) []Layer {
	first, last := (start + "\x00")[0], int(end[0])
	if len(end) > 1 {
		last++
	}
	return t.layers[first:last]
}

// all yields the writes in order of key.
func (t *tray) all(yield func(Write) bool) {
	for _, layer := range t.layers {
		writes := make([]Write, 0, len(layer))
		for key, value := range layer {
			writes = append(writes, Write{key, value})
		}
		slices.SortFunc(writes, func(a, b Write) int { return strings.Compare(a.Key, b.Key) })
		if slices.ContainsFunc(writes, func(w Write) bool { return !yield(w) }) {
			return
		}
	}
}

// next returns an empty tray with room for as much again.
func (t *tray) next() *tray {
	next := new(tray)
	for i, layer := range t.layers {
		if len(layer) > 0 {
			next.layers[i] = make(Layer, len(layer))
		}
	}
	return next
}
