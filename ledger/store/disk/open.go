package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"syscall"

	"github.com/syndtr/goleveldb/leveldb"
	lerrors "github.com/syndtr/goleveldb/leveldb/errors"
	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"

	"github.com/quorate-net/quorate/internal/fsutil"
)

// ErrLocked means that another process has the store open.
var ErrLocked = errors.New("in use by a running node")

// Open opens or creates the store in dir. If it finds damage, it leaves the files as they are.
func Open(dir string) (*Store, error) {
	if err := fsutil.MkdirAll(dir); err != nil {
		return nil, err
	}
	return open(dir, (*Store).openForWriting, false)
}

// OpenReadOnly opens an existing store without changing its files.
func OpenReadOnly(dir string) (*Store, error) { return open(dir, (*Store).openForReading, true) }

func open(dir string, openDatabase func(*Store) error, readOnly bool) (*Store, error) {
	files, err := storage.OpenFile(dir, readOnly)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, fmt.Errorf("%s is %w", dir, ErrLocked)
	} else if err != nil {
		return nil, err
	}
	l := newStore(dir, files)
	if err := openDatabase(l); err != nil {
		if l.db != nil {
			err = errors.Join(err, l.db.Close())
		}
		return nil, errors.Join(err, files.Close())
	}
	l.start()
	return l, nil
}

const blockBytes = 2 << 10

func levelOptions(readOnly bool) *opt.Options {
	return &opt.Options{
		ReadOnly: readOnly,
		// goleveldb never sees a torn tail, so whatever it cannot read is damage.
		Strict:      opt.DefaultStrict | opt.StrictJournal | opt.StrictManifest,
		Filter:      filter.NewBloomFilter(10),
		WriteBuffer: 16 << 20,
		BlockSize:   blockBytes,
		Compression: opt.NoCompression,
		// Each open table then keeps its index and filter, which data would push out
		// of a cache. The kernel caches the data.
		DisableBlockCache:      true,
		OpenFilesCacheCapacity: min(256, fsutil.OpenFileShare()),
		// A large batch would otherwise wait for a compaction.
		DisableLargeBatchTransaction: true,
		DisableSeeksCompaction:       true,
		CompactionTableSize:          4 << 20,
		CompactionTotalSize:          32 << 20,
	}
}

// openForReading makes every check that can be made at the start.
func (l *Store) openForReading() (err error) {
	l.files.torn, err = inspect(l.dir, l.files.Storage)
	if errors.Is(err, errNoDatabase) {
		return l.explain(err)
	} else if err != nil {
		return err
	}
	if err := l.load(true); err != nil {
		return err
	}
	if err := l.checkExcerpts(); err != nil {
		return err
	}
	return l.checkFlushCount(l.files.torn)
}

// openForWriting opens for reading first, as goleveldb rewrites and removes files when
// it opens them for writing.
func (l *Store) openForWriting() error {
	err := l.openForReading()
	if errors.Is(err, errNoDatabase) {
		err = l.removeFirstManifest()
	} else if err == nil {
		err = l.endReading()
	}
	if err != nil {
		return err
	}
	if err := l.load(false); err != nil {
		return err
	}
	if err := l.loadKeyFilters(); err != nil {
		return err
	}
	return l.reclaimer.load()
}

// removeFirstManifest clears what a crash has left of the database's creation.
func (l *Store) removeFirstManifest() error {
	for _, pattern := range []string{"CURRENT*", "MANIFEST-*"} {
		if err := removeMatching(l.dir, pattern); err != nil {
			return err
		}
	}
	return nil
}

func (l *Store) endReading() error {
	db := l.db
	l.db = nil
	if err := db.Close(); err != nil {
		return err
	}
	if !l.files.torn.hasJournal() {
		return nil
	}
	// The torn record is about to go, and with it the reason for a lower count.
	return fsutil.WriteFile(filepath.Join(l.dir, flushCountFile), encodeFlushCount(l.mark.count), 0o600)
}

func (l *Store) load(readOnly bool) (err error) {
	l.db, err = leveldb.Open(l.files, levelOptions(readOnly))
	if err != nil {
		return l.explain(err)
	}
	l.mark, err = l.readMark()
	if err != nil {
		return err
	}
	l.bulk, err = openBulk(l.dir, l.scanDisk, readOnly)
	return err
}

// Damaged explains that the ledger in dir cannot be trusted, and the remedy.
func Damaged(dir string, cause error) error {
	return fmt.Errorf("the ledger in %s is damaged: %w; move that directory away (or its files, if it is a mount point), keep the vote log beside it, "+
		"and start the node: it fetches the ledger from its peers", dir, cause)
}

func isDamage(err error) bool { return lerrors.IsCorrupted(err) || errors.Is(err, fs.ErrNotExist) }

func (l *Store) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case isDamage(err):
		return Damaged(l.dir, err)
	}
	return fmt.Errorf("the ledger in %s: %w", l.dir, err)
}
