package disk

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/quorate-net/quorate/ledger/store"
)

const (
	// flushDelay lets writes to one key merge and many blocks share an fsync.
	flushDelay = 2 * time.Second
	flushBytes = 10 << 20
	// maxPendingBytes makes Apply wait when the disk cannot keep up.
	maxPendingBytes = 16 << 20
	// A scan that has more pending keys than this in its range hurries them to the disk.
	scanKeys = 2048
)

// uncached keeps the block cache for the tables' indexes and filters, which are a
// hundred times the size of a data block. The system caches the data.
var uncached = &opt.ReadOptions{DontFillCache: true}

// Store is a Store on goleveldb. Writes reach the disk from a goroutine of
// their own, so a compaction stall does not hold up consensus. It is safe for
// concurrent use.
type Store struct {
	dir   string
	files *levelFiles
	db    *leveldb.DB
	bulk  *bulk

	// writing is held to write to the database, and guards what describes its contents.
	writing                sync.Mutex
	mark                   mark
	largeKeys, excerptKeys keyFilter
	reclaimer              reclaimer

	mu       sync.RWMutex
	flushed  *sync.Cond
	pending  *memtable
	flushing *memtable
	applied  uint64
	durable  uint64
	err      error
	// generation counts the stores that were frozen since the reclaimer last replaced it.
	generation *atomic.Int64

	wake, hurry chan struct{}
	stop, done  chan struct{}
}

func newStore(dir string, files storage.Storage) *Store {
	l := &Store{
		dir: dir, files: &levelFiles{Storage: files, dir: dir}, pending: new(memtable), flushing: new(memtable), generation: new(atomic.Int64),
		wake: make(chan struct{}, 1), hurry: make(chan struct{}, 1), stop: make(chan struct{}), done: make(chan struct{}),
	}
	l.flushed = sync.NewCond(&l.mu)
	l.reclaimer = reclaimer{l: l, wake: make(chan struct{}, 1), done: make(chan struct{})}
	return l
}

func (l *Store) start() {
	l.applied, l.durable = l.mark.height, l.mark.height
	l.wakeForObsoleteFiles()
	go l.flushLoop()
	go l.reclaimer.loop()
}

// Get implements Reader.
func (l *Store) Get(key string) ([]byte, error) {
	if isBulk(key) {
		l.bulk.readers.RLock()
		defer l.bulk.readers.RUnlock()
	}
	l.mu.RLock()
	stored, found := l.recent(key)
	l.mu.RUnlock()
	if found {
		return l.bulk.resolve(key, stored)
	}
	stored, err := l.get(l.db, key)
	if err != nil {
		return nil, err
	}
	if isStub(key, stored) {
		return l.getLarge(key)
	}
	return l.bulk.resolve(key, stored)
}

// getLarge reads from a snapshot, as a flush may have replaced the stub that was found.
func (l *Store) getLarge(key string) ([]byte, error) {
	l.bulk.readers.RLock()
	defer l.bulk.readers.RUnlock()
	snapshot, err := l.db.GetSnapshot()
	if err != nil {
		return nil, l.explain(err)
	}
	defer snapshot.Release()
	value, err := l.behindStub(snapshot, key)
	if value != nil || err != nil {
		return value, err
	}
	return l.get(snapshot, key)
}

func (l *Store) recent(key string) (stored []byte, found bool) {
	stored, found = l.pending.get(key)
	if !found {
		stored, found = l.flushing.get(key)
	}
	return stored, found
}

func (l *Store) get(db leveldb.Reader, key string) ([]byte, error) {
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
func (l *Store) Scan(start, end string, visit store.Visit) error {
	if start >= end {
		return nil
	}
	frozen, err := l.freeze(start, end)
	if err != nil {
		return err
	}
	defer frozen.Release()
	return frozen.Scan(start, end, visit)
}

// Unmerged implements Store. A flush does not disturb the scan: all that it changes in
// the database is hidden by the layer.
func (l *Store) Unmerged(start, end string) (store.Sorted, store.ScanFunc) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return store.Flatten(l.unflushed(start, end)), l.scanDisk
}

func (l *Store) unflushed(start, end string) (flushing, pending store.Sorted) {
	pending = l.pending.within(start, end)
	if len(pending) > scanKeys {
		signal(l.hurry)
	}
	return l.flushing.within(start, end), pending
}

func (l *Store) scanDisk(start, end string, visit store.Visit) error {
	return l.scanIn(l.db, start, end, visit)
}

// scanIn visits what the database holds, with stubs and places unresolved.
func (l *Store) scanIn(db leveldb.Reader, start, end string, visit store.Visit) error {
	if start >= end {
		return nil
	}
	it := db.NewIterator(&util.Range{Start: []byte(start), Limit: []byte(end)}, uncached)
	defer it.Release()
	for it.Next() {
		if !visit(string(it.Key()), append([]byte{}, it.Value()...)) {
			break
		}
	}
	return l.explain(it.Error())
}

// fail stops all writing, so that no part of a block reaches the disk.
func (l *Store) fail(err error) error {
	l.err = fmt.Errorf("writing the ledger in %s: %w", l.dir, err)
	if isDamage(err) {
		l.err = Damaged(l.dir, err)
	}
	l.flushed.Broadcast()
	return l.err
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Durable implements Store.
func (l *Store) Durable() uint64 {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.durable
}

// Sync implements Store.
func (l *Store) Sync() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.err == nil && l.pending.bytes+l.flushing.bytes > 0 {
		signal(l.hurry)
		l.flushed.Wait()
	}
	return l.err
}

// Close syncs and closes the store.
func (l *Store) Close() error {
	err := l.Sync()
	close(l.stop)
	<-l.done
	<-l.reclaimer.done
	err = errors.Join(err, l.bulk.close(), l.db.Close())
	l.reclaimer.compacting.Wait()
	return errors.Join(err, l.files.Close())
}

// Activity is what a store has done and is doing.
type Activity struct {
	// BytesRead is from the database's files, by reads and compactions alike.
	BytesRead uint64
	// Reclaiming says that deleted keys wait for a compaction, or bulk files for their removal.
	Reclaiming bool
}

// Activity lets a test count work, where a clock would depend on the machine.
func (l *Store) Activity() (Activity, error) {
	var stats leveldb.DBStats
	err := l.db.Stats(&stats)
	return Activity{stats.IORead, l.reclaimer.busy.Load()}, err
}
