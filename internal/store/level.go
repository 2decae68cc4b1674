package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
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
	flushDelay = 2 * time.Second
	flushBytes = 10 << 20
	// maxPendingBytes makes Apply wait when the disk cannot keep up.
	maxPendingBytes = 16 << 20
	// A scan that passes over more pending keys than this hurries them to the disk.
	scanKeys = 2048
)

// uncached keeps the block cache for the tables' indexes and filters, which are a
// hundred times the size of a data block. The system caches the data.
var uncached = &opt.ReadOptions{DontFillCache: true}

// Level is a Store on goleveldb. Writes reach the disk from a goroutine of
// their own, so a compaction stall does not hold up consensus. It is safe for
// concurrent use.
type Level struct {
	dir   string
	files storage.Storage
	db    *leveldb.DB
	bulk  *bulk
	// mark is that of the last flush, and belongs to the goroutine that flushes.
	mark []byte

	mu       sync.RWMutex
	flushed  *sync.Cond
	pending  *tray
	flushing *tray
	applied  uint64
	durable  uint64
	err      error

	wake, hurry chan struct{}
	stop, done  chan struct{}
}

func (l *Level) start(height uint64) {
	l.flushed = sync.NewCond(&l.mu)
	l.applied, l.durable = height, height
	l.wake, l.hurry = make(chan struct{}, 1), make(chan struct{}, 1)
	l.stop, l.done = make(chan struct{}), make(chan struct{})
	go l.flushLoop()
}

// Get implements Reader.
func (l *Level) Get(key string) ([]byte, error) {
	if isBulk(key) {
		l.bulk.readers.RLock()
		defer l.bulk.readers.RUnlock()
	}
	l.mu.RLock()
	stored, found := l.recent(key)
	l.mu.RUnlock()
	if !found {
		var err error
		if stored, err = l.get(l.db, key); err != nil {
			return nil, err
		}
	}
	return l.bulk.resolve(key, stored)
}

func (l *Level) recent(key string) (stored []byte, found bool) {
	if stored, found = l.pending.get(key); !found {
		stored, found = l.flushing.get(key)
	}
	return stored, found
}

func (l *Level) get(db leveldb.Reader, key string) ([]byte, error) {
	value, err := db.Get([]byte(key), uncached)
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
	l.bulk.readers.RLock()
	defer l.bulk.readers.RUnlock()
	// The iterator is a snapshot. Taken under the lock, it misses only what the
	// two trays hold.
	l.mu.RLock()
	over := l.within(start, end)
	it := l.db.NewIterator(&util.Range{Start: []byte(start), Limit: []byte(end)}, uncached)
	l.mu.RUnlock()
	return l.merge(over, it, visit)
}

func (l *Level) within(start, end string) []Write {
	pending := l.pending.reaching(start, end)
	if slices.ContainsFunc(pending, func(layer Layer) bool { return len(layer) > scanKeys }) {
		signal(l.hurry)
	}
	return Within(start, end, slices.Concat(l.flushing.reaching(start, end), pending)...)
}

func (l *Level) merge(over []Write, it iterator.Iterator, visit Visit) error {
	defer it.Release()
	var bulkErr error
	err := Merge(over, func(visit Visit) error {
		for it.Next() {
			if !visit(string(it.Key()), append([]byte{}, it.Value()...)) {
				break
			}
		}
		return l.explain(it.Error())
	}, l.bulk.resolving(visit, &bulkErr))
	return errors.Join(err, bulkErr)
}

// Apply implements Store.
func (l *Level) Apply(height uint64, writes []Write) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.err == nil && l.pending.bytes > maxPendingBytes {
		l.flushed.Wait()
	}
	if l.err != nil {
		return l.err
	}
	if err := l.apply(writes); err != nil {
		return l.fail(err)
	}
	l.applied = height
	signal(l.wake)
	if l.pending.bytes > flushBytes {
		signal(l.hurry)
	}
	return nil
}

// fail stops all writing, so that no part of a block reaches the disk.
func (l *Level) fail(err error) error {
	l.err = fmt.Errorf("writing the ledger in %s: %w", l.dir, err)
	l.flushed.Broadcast()
	return l.err
}

func (l *Level) apply(writes []Write) error {
	for _, w := range writes {
		if isBulk(w.Key) && w.Value != nil {
			w.Value = l.bulk.store(w.Value)
		} else if isBulk(w.Key) {
			if err := l.release(w.Key); err != nil {
				return err
			}
		}
		l.pending.put(w)
	}
	if len(l.bulk.buffer) == 0 {
		return nil
	}
	l.pending.segment = l.bulk.segment
	count, err := l.bulk.write()
	if err == nil {
		l.pending.put(count)
	}
	return err
}

func (l *Level) release(key string) (err error) {
	stored, found := l.recent(key)
	if !found {
		stored, err = l.get(l.db, key)
	}
	if p, ok := placeOf(stored); ok {
		l.pending.put(l.bulk.drop(p))
	}
	return err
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
	for l.err == nil && l.pending.bytes+l.flushing.bytes > 0 {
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
	return errors.Join(err, l.bulk.close(), l.db.Close(), l.files.Close())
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
		case <-time.After(flushDelay/2 + rand.N(flushDelay/2)): // so that nodes do not all flush at once
		}
		if !l.flush(&batch) {
			return
		}
	}
}

func (l *Level) flush(batch *leveldb.Batch) (ok bool) {
	l.mu.Lock()
	writes, dead, to := l.pending, l.bulk.dead, l.applied
	if writes.bytes == 0 || l.err != nil {
		defer l.mu.Unlock()
		return l.err == nil
	}
	l.flushing, l.pending, l.bulk.dead = writes, writes.next(), nil
	l.flushed.Broadcast()
	l.mu.Unlock()

	batch.Reset()
	batch.Delete(l.mark)
	l.mark = fmt.Appendf(nil, "%s%d/%x", markPrefix, to, rand.Uint64())
	batch.Put(l.mark, nil)
	// Inserting in order keeps the memtable's search path in the CPU cache.
	for w := range writes.all {
		if w.Value == nil {
			batch.Delete([]byte(w.Key))
		} else {
			batch.Put([]byte(w.Key), w.Value)
		}
	}
	var err error
	if writes.segment > 0 {
		err = l.bulk.sync(writes.segment)
	}
	if err == nil {
		err = l.db.Write(batch, &opt.WriteOptions{Sync: true})
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	if err == nil {
		l.flushing, l.durable = new(tray), to
		err = l.bulk.remove(dead)
	}
	if l.flushed.Broadcast(); err != nil {
		return l.fail(err) == nil
	}
	return true
}

// Each flush replaces the mark of the one before with a unique one.
// goleveldb can drop a journal
// record silently; that leaves two marks, which opening refuses.
const markPrefix = "\x00flush/"

func (l *Level) readMark() (height uint64, err error) {
	it := l.db.NewIterator(util.BytesPrefix([]byte(markPrefix)), nil)
	defer it.Release()
	l.mark = []byte(markPrefix)
	for marks := 0; it.Next(); marks++ {
		l.mark = bytes.Clone(it.Key())
		_, err := fmt.Sscanf(string(l.mark), markPrefix+"%d", &height)
		if err != nil || marks > 0 {
			return 0, Damaged(l.dir, errors.New("a write is missing from the middle of its journal"))
		}
	}
	return height, l.explain(it.Error())
}
