package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/iterator"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"
	"github.com/syndtr/goleveldb/leveldb/util"
)

const (
	// flushDelay lets writes to one key merge and many blocks share an fsync.
	flushDelay = 100 * time.Millisecond
	flushBytes = 2 << 20
	// maxPendingBytes makes Apply wait when the disk cannot keep up.
	maxPendingBytes = 16 << 20
	writeOverhead   = 48
)

// Level is a Store on goleveldb. Writes reach the disk from a goroutine of
// their own, so a compaction stall does not hold up consensus. It is safe for
// concurrent use.
type Level struct {
	dir   string
	files storage.Storage
	db    *leveldb.DB

	mu       sync.RWMutex
	flushed  *sync.Cond
	pending  Layer
	flushing Layer
	size     int
	applied  uint64
	durable  uint64
	err      error

	wake, hurry chan struct{}
	stop, done  chan struct{}
}

func (l *Level) start(height uint64) {
	l.flushed = sync.NewCond(&l.mu)
	l.pending = Layer{}
	l.applied, l.durable = height, height
	l.wake, l.hurry = make(chan struct{}, 1), make(chan struct{}, 1)
	l.stop, l.done = make(chan struct{}), make(chan struct{})
	go l.flushLoop()
}

// Get implements Reader.
func (l *Level) Get(key string) ([]byte, error) {
	l.mu.RLock()
	value, ok := l.pending[key]
	if !ok {
		value, ok = l.flushing[key]
	}
	l.mu.RUnlock()
	if ok {
		return value, nil
	}
	return l.get(l.db, key)
}

func (l *Level) get(db leveldb.Reader, key string) ([]byte, error) {
	value, err := db.Get([]byte(key), nil)
	switch {
	case errors.Is(err, leveldb.ErrNotFound):
		return nil, nil
	case err == nil && value == nil:
		return []byte{}, nil
	}
	return value, l.explain(err)
}

// Scan implements Reader.
func (l *Level) Scan(start, end string, visit Visit) error {
	if start >= end {
		return nil
	}
	// The iterator is a snapshot. Taken under the lock, it misses only what the
	// two layers hold.
	l.mu.RLock()
	over := Within(start, end, l.flushing, l.pending)
	it := l.db.NewIterator(&util.Range{Start: []byte(start), Limit: []byte(end)}, nil)
	l.mu.RUnlock()
	return l.merge(over, it, visit)
}

func (l *Level) merge(over []Write, it iterator.Iterator, visit Visit) error {
	defer it.Release()
	return Merge(over, func(visit Visit) error {
		for it.Next() {
			if !visit(string(it.Key()), append([]byte{}, it.Value()...)) {
				break
			}
		}
		return l.explain(it.Error())
	}, visit)
}

// Apply implements Store.
func (l *Level) Apply(height uint64, writes []Write) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.err == nil && l.size > maxPendingBytes {
		l.flushed.Wait()
	}
	if l.err != nil {
		return l.err
	}
	for _, w := range writes {
		l.pending[w.Key] = w.Value
		l.size += len(w.Key) + len(w.Value) + writeOverhead
	}
	l.applied = height
	signal(l.wake)
	if l.size > flushBytes {
		signal(l.hurry)
	}
	return nil
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Durable implements Store.
func (l *Level) Durable() uint64 {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.durable
}

// Sync implements Store.
func (l *Level) Sync() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.err == nil && len(l.pending)+len(l.flushing) > 0 {
		signal(l.hurry)
		l.flushed.Wait()
	}
	return l.err
}

// Close syncs and closes the store.
func (l *Level) Close() error {
	err := l.Sync()
	close(l.stop)
	<-l.done
	return errors.Join(err, l.db.Close(), l.files.Close())
}

func (l *Level) flushLoop() {
	defer close(l.done)
	var batch leveldb.Batch
	for {
		select {
		case <-l.stop:
			return
		case <-l.wake:
		}
		select {
		case <-l.hurry:
		case <-time.After(flushDelay):
		}
		if !l.flush(&batch) {
			return
		}
	}
}

func (l *Level) flush(batch *leveldb.Batch) (ok bool) {
	l.mu.Lock()
	writes, from, to := l.pending, l.durable, l.applied
	if len(writes) == 0 {
		l.mu.Unlock()
		return true
	}
	l.flushing, l.pending, l.size = writes, make(Layer, len(writes)), 0
	l.mu.Unlock()

	batch.Reset()
	batch.Delete(markKey(from))
	batch.Put(markKey(to), nil)
	// Inserting in order keeps the memtable's search path in the CPU cache.
	for _, key := range slices.Sorted(maps.Keys(writes)) {
		if value := writes[key]; value == nil {
			batch.Delete([]byte(key))
		} else {
			batch.Put([]byte(key), value)
		}
	}
	err := l.db.Write(batch, &opt.WriteOptions{Sync: true})

	l.mu.Lock()
	defer l.mu.Unlock()
	if err != nil {
		l.err = fmt.Errorf("writing the ledger in %s: %w", l.dir, err)
	} else {
		l.flushing, l.durable = nil, to
	}
	l.flushed.Broadcast()
	return err == nil
}

// Each flush replaces the mark of the one before. goleveldb can drop a journal
// record silently; that leaves two marks, which opening refuses.
const markPrefix = "\x00flush/"

func markKey(height uint64) []byte { return fmt.Appendf(nil, "%s%d", markPrefix, height) }

func (l *Level) readMark() (height uint64, err error) {
	it := l.db.NewIterator(util.BytesPrefix([]byte(markPrefix)), nil)
	defer it.Release()
	for marks := 0; it.Next(); marks++ {
		_, err := fmt.Sscan(string(bytes.TrimPrefix(it.Key(), []byte(markPrefix))), &height)
		if err != nil || marks > 0 {
			return 0, Damaged(l.dir, errors.New("a write is missing from the middle of its journal"))
		}
	}
	return height, l.explain(it.Error())
}
