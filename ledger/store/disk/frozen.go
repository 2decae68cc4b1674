package disk

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/syndtr/goleveldb/leveldb"

	"github.com/quorate-net/quorate/ledger/store"
)

type frozenStore struct {
	l        *Store
	snapshot *leveldb.Snapshot
	// flushing and pending are what had not reached the database.
	flushing, pending store.Sorted
	// generation counts this and the other frozen stores of its age.
	generation *atomic.Int64
	released   sync.Once
}

// Freeze implements Store. It copies only what is not yet flushed.
func (l *Store) Freeze() (store.Frozen, error) {
	f, err := l.freeze(store.First, store.Last)
	if err != nil {
		return nil, err
	}
	return f, nil
}

// freeze returns a store that is right from start up to end.
func (l *Store) freeze(start, end string) (*frozenStore, error) {
	// Taken under the lock, the snapshot misses only what the two memtables hold.
	l.mu.RLock()
	defer l.mu.RUnlock()
	snapshot, err := l.db.GetSnapshot()
	if err != nil {
		return nil, l.explain(err)
	}
	l.generation.Add(1)
	f := &frozenStore{l: l, snapshot: snapshot, generation: l.generation}
	f.flushing, f.pending = l.unflushed(start, end)
	return f, nil
}

func (f *frozenStore) Get(key string) ([]byte, error) {
	for _, layer := range []store.Sorted{f.pending, f.flushing} {
		if i, found := layer.Search(key); found {
			return f.l.bulk.resolve(key, layer[i].Value)
		}
	}
	stored, err := f.l.get(f.snapshot, key)
	if err != nil {
		return nil, err
	}
	return f.resolve(key, stored)
}

// resolve returns the value for what the database holds under a key.
func (f *frozenStore) resolve(key string, stored []byte) ([]byte, error) {
	if !isStub(key, stored) {
		return f.l.bulk.resolve(key, stored)
	}
	value, err := f.l.behindStub(f.snapshot, key)
	if value == nil && err == nil {
		return stored, nil
	}
	return value, err
}

func (f *frozenStore) Scan(start, end string, visit store.Visit) error {
	disk := func(start, end string, visit store.Visit) error { return f.l.scanIn(f.snapshot, start, end, visit) }
	var resolveErr error
	// Values are fetched last, so one that a later write hides is never read.
	err := f.pending.Over(f.flushing.Over(disk))(start, end, func(key string, value []byte) bool {
		if isBulk(key) {
			value, resolveErr = f.resolve(key, value)
		} else if len(value) == 0 {
			value, resolveErr = f.Get(key)
		}
		return resolveErr == nil && visit(key, value)
	})
	return errors.Join(err, resolveErr)
}

func (f *frozenStore) Release() {
	f.released.Do(func() {
		f.snapshot.Release()
		f.generation.Add(-1)
	})
}
