// Package store is the ordered key-value storage beneath the ledger.
package store

import (
	"slices"
	"strings"
)

// Write sets a key, or deletes it if Value is nil.
type Write struct {
	Key   string
	Value []byte
}

// Visit receives keys in order until it returns false. It may keep the value,
// but not change it.
type Visit func(key string, value []byte) bool

// Reader reads from a store.
type Reader interface {
	// Get returns nil for a missing key. The value must not be changed.
	Get(key string) ([]byte, error)
	// Scan visits one consistent view of the keys from start up to, but not
	// including, end.
	Scan(start, end string, visit Visit) error
}

// Store takes the writes of one block after another. It may keep recent ones
// in memory, but a crash only ever loses whole blocks from the end.
type Store interface {
	Reader
	// Apply makes the writes of the block at height visible, all at once. Keys
	// that start with a zero byte are the store's own, and those that start with a
	// capital letter are written only once.
	Apply(height uint64, writes []Write) error
	// Durable is the height up to which Apply has reached the disk.
	Durable() uint64
	// Sync waits until everything applied is on disk.
	Sync() error
	// Freeze returns the store as it is now, whatever is applied later.
	Freeze() (Frozen, error)
}

// Frozen is a store at one moment.
type Frozen interface {
	Reader
	Release()
}

// Layer is a set of writes that hides what lies under it. A nil value is a
// deletion.
type Layer map[string][]byte

// Within returns the writes from start up to end, in order of key. Later
// layers win.
func Within(start, end string, layers ...Layer) []Write {
	var writes []Write
	for i := len(layers) - 1; i >= 0; i-- {
		for key, value := range layers[i] {
			if key >= start && key < end {
				writes = append(writes, Write{key, value})
			}
		}
	}
	slices.SortStableFunc(writes, func(a, b Write) int { return strings.Compare(a.Key, b.Key) })
	return slices.CompactFunc(writes, func(a, b Write) bool { return a.Key == b.Key })
}

// Merge visits what scan yields, with the ordered writes laid over it.
func Merge(over []Write, scan func(Visit) error, visit Visit) error {
	more := true
	emit := func(w Write) {
		if w.Value != nil {
			more = visit(w.Key, w.Value)
		}
	}
	err := scan(func(key string, value []byte) bool {
		for ; more && len(over) > 0 && over[0].Key < key; over = over[1:] {
			emit(over[0])
		}
		if more && len(over) > 0 && over[0].Key == key {
			value, over = over[0].Value, over[1:]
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

// PrefixEnd returns the first key after all keys with the prefix, which must
// hold a byte below 0xff.
func PrefixEnd(prefix string) string {
	end := []byte(prefix)
	for end[len(end)-1] == 0xff {
		end = end[:len(end)-1]
	}
	end[len(end)-1]++
	return string(end)
}

// First and Last enclose all keys that are not the store's own.
const (
	First = "\x01"
	Last  = "\xff"
)
