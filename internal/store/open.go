package store

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/syndtr/goleveldb/leveldb"
	lerrors "github.com/syndtr/goleveldb/leveldb/errors"
	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/journal"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"

	"github.com/quorate-net/quorate/internal/fsutil"
)

// ErrLocked means that another process has the store open.
var ErrLocked = errors.New("in use by a running node")

// Open opens or creates the store in dir.
func Open(dir string) (*Level, error) {
	if err := fsutil.MkdirAll(dir); err != nil {
		return nil, err
	}
	return open(dir, false)
}

// OpenReadOnly opens an existing store without changing its files.
func OpenReadOnly(dir string) (*Level, error) { return open(dir, true) }

func open(dir string, readOnly bool) (*Level, error) {
	files, err := storage.OpenFile(dir, readOnly)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, fmt.Errorf("%s is %w", dir, ErrLocked)
	} else if err != nil {
		return nil, err
	}
	l := &Level{dir: dir, files: levelFiles{files, dir}, bulk: new(bulk), pending: new(tray), flushing: new(tray)}
	options := &opt.Options{
		ReadOnly:    readOnly,
		Strict:      opt.DefaultStrict | opt.StrictJournal,
		Filter:      filter.NewBloomFilter(10),
		WriteBuffer: 16 << 20,
		BlockSize:   2 << 10,
		Compression: opt.NoCompression,
		// Each open table then keeps its index and filter, which data would push out
		// of a cache. The kernel caches the data.
		DisableBlockCache:      true,
		OpenFilesCacheCapacity: 256,
		// A large batch would otherwise wait for a compaction.
		DisableLargeBatchTransaction: true,
		DisableSeeksCompaction:       true,
		CompactionTableSize:          4 << 20,
		CompactionTotalSize:          32 << 20,
	}
	l.db, err = leveldb.Open(l.files, options)
	if tornTail(err) {
		options.Strict = opt.DefaultStrict
		l.db, err = leveldb.Open(l.files, options)
	}
	if err != nil {
		return nil, errors.Join(l.explain(err), files.Close())
	}
	height, err := l.readMark()
	if err == nil {
		l.bulk, err = openBulk(dir, l, readOnly)
	}
	if err != nil {
		return nil, errors.Join(err, l.db.Close(), files.Close())
	}
	l.start(height)
	return l, nil
}

// tornTail tells a journal that ends in mid-write from one that is damaged.
func tornTail(err error) bool {
	var corrupted *lerrors.ErrCorrupted
	var chunk *journal.ErrCorrupted
	if !errors.As(err, &corrupted) || !errors.As(corrupted.Err, &chunk) {
		return false
	}
	switch chunk.Reason {
	case "zero header", "chunk length overflows block", "missing chunk part":
		return true
	}
	return false
}

// Damaged explains that the ledger in dir cannot be trusted, and the remedy.
func Damaged(dir string, cause error) error {
	return fmt.Errorf("the ledger in %s is damaged: %w; move that directory away, keep the vote log beside it, "+
		"and start the node: it fetches the ledger from its peers", dir, cause)
}

func (l *Level) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case lerrors.IsCorrupted(err):
		return Damaged(l.dir, err)
	}
	return fmt.Errorf("the ledger in %s: %w", l.dir, err)
}
