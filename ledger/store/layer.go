package store

import (
	"slices"
	"strings"
)

// Layer is a set of writes that hides what lies under it. A nil value is a
// deletion.
type Layer map[string][]byte

// Sorted is a layer in order of key. It is never changed, so a scan may hold it while
// the layer takes more writes.
type Sorted []Write

// ByKey orders writes by their keys.
func ByKey(a, b Write) int { return strings.Compare(a.Key, b.Key) }

// Within returns the writes from start up to end. Later layers win. It passes over
// every key of every layer.
func Within(start, end string, layers ...Layer) Sorted {
	sorted := make([]Sorted, len(layers))
	for i, layer := range layers {
		for key, value := range layer {
			if key >= start && key < end {
				sorted[i] = append(sorted[i], Write{key, value})
			}
		}
		slices.SortFunc(sorted[i], ByKey)
	}
	return Flatten(sorted...)
}

// Search returns the index of the first write at or after the key.
func (s Sorted) Search(key string) (index int, found bool) {
	return slices.BinarySearchFunc(s, Write{Key: key}, ByKey)
}

// Within returns the writes from start up to end.
func (s Sorted) Within(start, end string) Sorted {
	from, _ := s.Search(start)
	to, _ := s.Search(end)
	return s[from:max(from, to)]
}

// cut returns the writes before a key and those after it. It is quick if few are before.
func (s Sorted) cut(key string) (before, after Sorted) {
	reach := 1
	for reach < len(s) && s[reach-1].Key < key {
		reach *= 2
	}
	i, found := s[:min(reach, len(s))].Search(key)
	if found {
		return s[:i], s[i+1:]
	}
	return s[:i], s[i:]
}

// Updated returns s with what the layer now holds for the changed keys, which it sorts.
func (s Sorted) Updated(layer Layer, changed []string) Sorted {
	if len(changed) == 0 {
		return s
	}
	slices.Sort(changed)
	updated := make(Sorted, 0, len(s)+len(changed))
	for i, key := range changed {
		if i > 0 && key == changed[i-1] {
			continue
		}
		before, after := s.cut(key)
		updated, s = append(updated, before...), after
		if value, held := layer[key]; held {
			updated = append(updated, Write{key, value})
		}
	}
	return append(updated, s...)
}

// Flatten makes one layer of many. Later layers win.
func Flatten(layers ...Sorted) Sorted {
	switch len(layers) {
	case 0:
		return nil
	case 1:
		return layers[0]
	}
	under, over := Flatten(layers[:len(layers)/2]...), Flatten(layers[len(layers)/2:]...)
	if len(under) == 0 {
		return over
	}
	if len(over) == 0 {
		return under
	}
	flat := make(Sorted, 0, len(under)+len(over))
	for _, w := range over {
		before, after := under.cut(w.Key)
		flat = append(flat, before...)
		flat, under = append(flat, w), after
	}
	return append(flat, under...)
}

// Over returns a scan of the layer laid over another scan. That one is read up to its
// next key, even if the visit stops at an earlier key of the layer.
func (s Sorted) Over(below ScanFunc) ScanFunc {
	return func(start, end string, visit Visit) error {
		over := s.Within(start, end)
		if len(over) == 0 {
			return below(start, end, visit)
		}
		more := true
		emit := func(w Write) {
			if w.Value != nil {
				more = visit(w.Key, w.Value)
			}
		}
		err := below(start, end, func(key string, value []byte) bool {
			for more && len(over) > 0 {
				order := strings.Compare(over[0].Key, key)
				if order > 0 {
					break
				}
				emit(over[0])
				over = over[1:]
				if order == 0 {
					return more
				}
			}
			if more {
				emit(Write{key, value})
			}
			return more
		})
		for ; err == nil && more && len(over) > 0; over = over[1:] {
			emit(over[0])
		}
		return err
	}
}
