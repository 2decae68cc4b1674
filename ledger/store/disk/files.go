package disk

import (
	"bufio"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/syndtr/goleveldb/leveldb/storage"

	"github.com/quorate-net/quorate/internal/fsutil"
)

const readAheadBytes = 32 << 10

// levelFiles is goleveldb's file storage, with durable journal names and fewer
// system calls for tables.
type levelFiles struct {
	storage.Storage
	dir string
	// torn files are shown to goleveldb without their last, interrupted write.
	torn tornFiles
	// journal is the newest one, or nil while nothing is written.
	journal atomic.Pointer[fsutil.Identity]
}

func (s *levelFiles) Create(fd storage.FileDesc) (storage.Writer, error) {
	w, err := s.Storage.Create(fd)
	if err == nil && fd.Type == storage.TypeTable {
		return buffered{bufio.NewWriterSize(w, 256<<10), w}, nil
	} else if err != nil || fd.Type != storage.TypeJournal {
		return w, err
	}
	// goleveldb syncs the directory only with the manifest, which can be long
	// after a synced write to this journal.
	identity, err := fsutil.Identify(filepath.Join(s.dir, fd.String()))
	if err := errors.Join(err, fsutil.SyncDir(s.dir)); err != nil {
		return nil, errors.Join(err, w.Close())
	}
	s.journal.Store(identity)
	return w, nil
}

// CheckPresent fails if the store's files are no longer where a restart would look for them.
func (l *Store) CheckPresent() error {
	for {
		journal := l.files.journal.Load()
		if journal == nil {
			return nil
		}
		err := journal.Check()
		// goleveldb removes a journal itself, once it has begun another.
		if err == nil || journal == l.files.journal.Load() {
			return err
		}
	}
}

// Exists reports whether a directory holds a store, or what is left of one.
func Exists(dir string) (bool, error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return slices.ContainsFunc(entries, showsUse), err
}

// buffered saves a system call for each block of a table.
type buffered struct {
	*bufio.Writer
	file storage.Writer
}

func (b buffered) Sync() error  { return errors.Join(b.Flush(), b.file.Sync()) }
func (b buffered) Close() error { return errors.Join(b.Flush(), b.file.Close()) }

func (s *levelFiles) Open(fd storage.FileDesc) (storage.Reader, error) {
	r, err := s.Storage.Open(fd)
	if err != nil {
		return nil, err
	}
	if whole, torn := s.torn[fd]; torn {
		return shortened{io.NewSectionReader(r, 0, whole), r}, nil
	}
	if fd.Type == storage.TypeTable {
		return &readAhead{Reader: r}, nil
	}
	return r, nil
}

// shortened is the start of a file.
type shortened struct {
	*io.SectionReader
	io.Closer
}

func removeMatching(dir, pattern string) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if matches, _ := filepath.Match(pattern, entry.Name()); matches {
			err = errors.Join(err, os.Remove(filepath.Join(dir, entry.Name())))
		}
	}
	return err
}

// readAhead saves system calls for a table that is read in order, as by a compaction.
// Tables never change, so what it holds cannot go stale.
type readAhead struct {
	storage.Reader

	mu sync.Mutex
	// held is the bytes from start on, and next is where the last read ended.
	held        []byte
	start, next int64
}

func (r *readAhead) ReadAt(p []byte, at int64) (int, error) {
	if r.fromHeld(p, at) {
		return len(p), nil
	}
	return r.Reader.ReadAt(p, at)
}

func (r *readAhead) fromHeld(p []byte, at int64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	end := at + int64(len(p))
	holds := func() bool { return at >= r.start && end <= r.start+int64(len(r.held)) }
	if !holds() && at == r.next && len(p) <= readAheadBytes/4 {
		if r.held == nil {
			r.held = make([]byte, readAheadBytes)
		}
		n, _ := r.Reader.ReadAt(r.held[:readAheadBytes], at) // a direct read reports what matters
		r.held, r.start = r.held[:n], at
	}
	r.next = end
	if !holds() {
		return false
	}
	copy(p, r.held[at-r.start:])
	return true
}
