package disk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/ledger/store"
)

// Compaction would copy each block many times. So a large value whose key starts
// with a capital letter is appended to a bulk file, and the database holds only its
// place. Such a key must not be overwritten, or its file is never removed.
const (
	smallestBulk = 1 << 10
	segmentBytes = 32 << 20
	bulkPattern  = "%08d.bulk"
	// livePrefix and a file's name give the number of its values that are not deleted.
	livePrefix = "\x00live/"
)

// The first byte of what the database holds for such a key.
const (
	tagInline = iota
	tagPlace
)

func isBulk(key string) bool { return key != "" && key[0] >= 'A' && key[0] <= 'Z' }

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// place is where a value is.
type place struct {
	segment, offset, size int
	sum                   uint64
}

func (p place) Encode(w *codec.Writer) {
	w.Byte(tagPlace)
	w.Int(p.segment)
	w.Int(p.offset)
	w.Int(p.size)
	w.Uint(p.sum)
}

func placeOf(stored []byte) (p place, ok bool) {
	const most = 1 << 30
	r := codec.NewReader(stored)
	if r.Byte() != tagPlace {
		return p, false
	}
	p = place{r.Int(most), r.Int(most), r.Int(most), r.Uint()}
	return p, r.Finish() == nil
}

func segmentName(segment int) string { return fmt.Sprintf(bulkPattern, segment) }

// bulk is the bulk files. One goroutine appends, another syncs, and any may read.
type bulk struct {
	dir string
	// segment is the file being filled. It is new at each start, so a torn tail is
	// never appended to.
	segment, size int
	file          *os.File
	buffer        []byte
	live          map[int]uint64
	// dead has the files that are empty of values, once what is applied is on disk.
	dead []int

	// readers holds back the removal of files.
	readers sync.RWMutex
	// These belong to the goroutine that syncs.
	synced   int
	obsolete []int
}

func (b *bulk) path(segment int) string { return filepath.Join(b.dir, segmentName(segment)) }

// openBulk also removes the files that a crash has left without values.
func openBulk(dir string, scan store.ScanFunc, readOnly bool) (*bulk, error) {
	b := &bulk{dir: dir, live: map[int]uint64{}}
	var missing error
	scanErr := scan(livePrefix, store.PrefixEnd(livePrefix), func(key string, count []byte) bool {
		var segment int
		if _, err := fmt.Sscanf(key, livePrefix+bulkPattern, &segment); err != nil || !fsutil.Exists(b.path(segment)) {
			missing = Damaged(dir, fmt.Errorf("the file %q is missing", key[len(livePrefix):]))
		}
		b.live[segment], _ = binary.Uvarint(count)
		return missing == nil
	})
	entries, dirErr := os.ReadDir(dir)
	err := errors.Join(scanErr, missing, dirErr)
	for _, entry := range entries {
		var segment int
		if _, bad := fmt.Sscanf(entry.Name(), bulkPattern, &segment); bad != nil || entry.Name() != segmentName(segment) {
			continue
		}
		b.segment = max(b.segment, segment)
		if err == nil && b.live[segment] == 0 && !readOnly {
			err = os.Remove(b.path(segment))
		}
	}
	b.segment++
	b.synced = b.segment
	return b, err
}

// store returns what the database is to hold for a value. It is in the file only
// after write.
func (b *bulk) store(value []byte) []byte {
	if len(value) < smallestBulk {
		return append([]byte{tagInline}, value...)
	}
	p := place{b.segment, b.size + len(b.buffer), len(value), uint64(crc32.Checksum(value, castagnoli))}
	b.buffer = append(b.buffer, value...)
	b.live[b.segment]++
	return codec.Encode(p)
}

// drop counts a value as deleted, and returns the change to its file's count.
func (b *bulk) drop(p place) store.Write {
	b.live[p.segment]--
	if b.live[p.segment] == 0 && p.segment != b.segment {
		b.dead = append(b.dead, p.segment)
	}
	return b.count(p.segment)
}

func (b *bulk) count(segment int) store.Write {
	w := store.Write{Key: livePrefix + segmentName(segment)}
	if n := b.live[segment]; n > 0 {
		w.Value = binary.AppendUvarint(nil, n)
	} else {
		delete(b.live, segment)
	}
	return w
}

// write appends the values so far, and returns the change to their file's count.
func (b *bulk) write() (count store.Write, err error) {
	if b.file == nil {
		b.file, err = os.OpenFile(b.path(b.segment), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return count, err
		}
	}
	_, err = b.file.Write(b.buffer)
	count, b.size, b.buffer = b.count(b.segment), b.size+len(b.buffer), b.buffer[:0]
	if b.size >= segmentBytes {
		err = errors.Join(err, b.close())
		b.segment, b.size = b.segment+1, 0
	}
	return count, err
}

func (b *bulk) close() error {
	f := b.file
	b.file = nil
	if f == nil {
		return nil
	}
	return f.Close()
}

// sync makes durable what was written to the files up to the last.
func (b *bulk) sync(last int) error {
	for segment := b.synced; segment <= last; segment++ {
		f, err := os.OpenFile(b.path(segment), os.O_WRONLY, 0)
		if errors.Is(err, fs.ErrNotExist) && segment < last {
			continue // it was full and synced, and has been removed
		} else if err != nil {
			return err
		}
		if err := errors.Join(f.Sync(), f.Close()); err != nil {
			return err
		}
	}
	b.synced = last
	return fsutil.SyncDir(b.dir)
}

// remove deletes files that the database on disk no longer refers to. While anyone
// is reading, they wait for a later call.
func (b *bulk) remove(dead []int) (err error) {
	b.obsolete = append(b.obsolete, dead...)
	if len(b.obsolete) == 0 || !b.readers.TryLock() {
		return nil
	}
	b.readers.Unlock()
	for _, segment := range b.obsolete {
		err = errors.Join(err, os.Remove(b.path(segment)))
	}
	b.obsolete = nil
	return err
}

// resolve is the inverse of store.
func (b *bulk) resolve(key string, stored []byte) ([]byte, error) {
	if stored == nil || !isBulk(key) {
		return stored, nil
	} else if len(stored) > 0 && stored[0] == tagInline {
		return stored[1:], nil
	}
	p, ok := placeOf(stored)
	if !ok {
		return nil, Damaged(b.dir, fmt.Errorf("the entry %.48q is malformed", key))
	}
	f, err := os.Open(b.path(p.segment))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, Damaged(b.dir, err)
	} else if err != nil {
		return nil, err
	}
	defer f.Close()
	value := make([]byte, p.size)
	if _, err := f.ReadAt(value, int64(p.offset)); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	} else if err != nil || uint64(crc32.Checksum(value, castagnoli)) != p.sum {
		return nil, Damaged(b.dir, fmt.Errorf("%s fails its checksum at byte %d", segmentName(p.segment), p.offset))
	}
	return value, nil
}
