package store

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"
)

// abbreviated is a write's position, with the first bytes in which its key can differ from the others.
type abbreviated struct {
	bytes uint64
	index int
}

// Sort returns a layer's writes in order of key.
//
// Comparing two keys follows two pointers, which in a large layer mostly miss the processor's cache. So
// it sorts by eight bytes of each key, and looks at the keys only where those are equal.
func Sort(layer Layer) Sorted {
	writes := make([]Write, 0, len(layer))
	for key, value := range layer {
		writes = append(writes, Write{key, value})
	}
	shared := sharedPrefix(writes)
	order := make([]abbreviated, len(writes))
	for i, w := range writes {
		var bytes [8]byte
		copy(bytes[:], w.Key[shared:])
		order[i] = abbreviated{binary.BigEndian.Uint64(bytes[:]), i}
	}
	slices.SortFunc(order, func(a, b abbreviated) int {
		if a.bytes != b.bytes {
			return cmp.Compare(a.bytes, b.bytes)
		}
		return ByKey(writes[a.index], writes[b.index])
	})
	sorted := make(Sorted, len(writes))
	for i, a := range order {
		sorted[i] = writes[a.index]
	}
	return sorted
}

// sharedPrefix returns the length of the prefix that all keys have.
func sharedPrefix(writes []Write) int {
	if len(writes) == 0 {
		return 0
	}
	prefix := writes[0].Key
	for _, w := range writes {
		for !strings.HasPrefix(w.Key, prefix) {
			prefix = prefix[:len(prefix)-1]
		}
	}
	return len(prefix)
}
