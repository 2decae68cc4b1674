package store

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/syndtr/goleveldb/leveldb"
)

type frozenLevel struct {
	l        *Level
	snapshot *leveldb.Snapshot
	// flushing and pending are what had not reached the database.
	flushing, pending Sorted
	// cohort counts this and the other frozen stores of its age.
	cohort   *atomic.Int64
	released sync.Once
}

// Freeze implements Store. It copies only what is not yet flushed.
func (l *Level) Freeze() (Frozen, error) {
	f, err := l.freeze(First, Last)
	if err != nil {
		return nil, err
	}
	return f, nil
}

// freeze returns a store that is right from start up to end.
func (l *Level) freeze(start, end string) (*frozenLevel, error) {
	// Taken under the lock, the snapshot misses only what the two trays hold.
	l.mu.RLock()
	defer l.mu.RUnlock()
	snapshot, err := l.db.GetSnapshot()
	if err != nil {
		return nil, l.explain(err)
	}
	l.bulk.readers.RLock()
	l.cohort.Add(1)
	f := &frozenLevel{l: l, snapshot: snapshot, cohort: l.cohort}
	f.flushing, f.pending = l.unflushed(start, end)
	return f, nil
}

func (f *frozenLevel) Get(key string) ([]byte, error) {
	for _, layer := range []Sorted{f.pending, f.flushing} {
		if i, found := layer.search(key); found {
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
func (f *frozenLevel) resolve(key string, stored []byte) ([]byte, error) {
	if !isStub(key, stored) {
		return f.l.bulk.resolve(key, stored)
	}
	value, err := f.l.get(f.snapshot, largeValuePrefix+key)
	if value == nil && err == nil {
		return stored, nil
	}
	return value, err
}

func (f *frozenLevel) Scan(start, end string, visit Visit) error {
	disk := func(start, end string, visit Visit) error { return f.l.scanIn(f.snapshot, start, end, visit) }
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

func (f *frozenLevel) Release() {
	f.released.Do(func() {
		f.snapshot.Release()
		f.cohort.Add(-1)
		f.l.bulk.readers.RUnlock()
	})
}
