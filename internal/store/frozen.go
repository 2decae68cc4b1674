package store

import (
	"slices"
	"strings"
	"sync"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/util"
)

type frozenLevel struct {
	l        *Level
	snapshot *leveldb.Snapshot
	// over is what had not reached the database, in order of key.
	over     []Write
	released sync.Once
}

// Freeze implements Store. It copies only what is not yet flushed.
func (l *Level) Freeze() (Frozen, error) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	snapshot, err := l.db.GetSnapshot()
	if err != nil {
		return nil, l.explain(err)
	}
	l.bulk.readers.RLock()
	return &frozenLevel{l: l, snapshot: snapshot, over: l.within(First, Last)}, nil
}

func (f *frozenLevel) search(key string) (index int, found bool) {
	return slices.BinarySearchFunc(f.over, key, func(w Write, key string) int { return strings.Compare(w.Key, key) })
}

func (f *frozenLevel) Get(key string) ([]byte, error) {
	if i, found := f.search(key); found {
		return f.l.bulk.resolve(key, f.over[i].Value)
	}
	stored, err := f.l.get(f.snapshot, key)
	if err != nil {
		return nil, err
	}
	return f.l.bulk.resolve(key, stored)
}

func (f *frozenLevel) Scan(start, end string, visit Visit) error {
	if start >= end {
		return nil
	}
	from, _ := f.search(start)
	to, _ := f.search(end)
	it := f.snapshot.NewIterator(&util.Range{Start: []byte(start), Limit: []byte(end)}, uncached)
	return f.l.merge(f.over[from:to], it, visit)
}

func (f *frozenLevel) Release() {
	f.snapshot.Release()
	f.released.Do(f.l.bulk.readers.RUnlock)
}
