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
	tagInline  = 0
	tagPlace   = 1
	tagExcerpt = 2
)

func placeFor(segment, offset int, value []byte) place {
	return place{segment: segment, offset: offset, size: len(value), sum: uint64(crc32.Checksum(value, castagnoli))}
}

func isBulk(key string) bool { return key != "" && key[0] >= 'A' && key[0] <= 'Z' }

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// place is where a value is.
type place struct {
	segment, offset, size int
	sum                   uint64
}

func (p place) Encode(w *codec.Writer) {
	w.Byte(tagPlace)
	p.write(w)
}

func (p place) write(w *codec.Writer) {
	w.Int(p.segment)
	w.Int(p.offset)
	w.Int(p.size)
	w.Uint(p.sum)
}

func readPlace(r *codec.Reader) place {
	const most = 1 << 30
	return place{segment: r.Int(most), offset: r.Int(most), size: r.Int(most), sum: r.Uint()}
}

func segmentName(segment int) string { return fmt.Sprintf(bulkPattern, segment) }

// bulk is the bulk files. One goroutine appends, another syncs, and any may read. The store's lock
// guards the fields, unless they say otherwise.
type bulk struct {
	dir string
	// segment is the file being filled. It is new at each start, so a torn tail is
	// never appended to.
	segment, size int
	file          *os.File
	buffer        []byte
	live          map[int]uint64
	// dead has the files that are empty of values once what is applied is on disk, and obsolete
	// those for which that has happened.
	dead, obsolete []int

	// readers holds back the removal of files, for a read outside a frozen store.
	readers sync.RWMutex
	// synced belongs to the goroutine that syncs.
	synced int
}

func (b *bulk) path(segment int) string { return filepath.Join(b.dir, segmentName(segment)) }

// openBulk also finds the files that a crash has left without values.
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
	for _, entry := range entries {
		var segment int
		if _, bad := fmt.Sscanf(entry.Name(), bulkPattern, &segment); bad != nil || entry.Name() != segmentName(segment) {
			continue
		}
		b.segment = max(b.segment, segment)
		if b.live[segment] == 0 && !readOnly {
			b.obsolete = append(b.obsolete, segment)
		}
	}
	b.segment++
	b.synced = b.segment
	return b, errors.Join(scanErr, missing, dirErr)
}

// add returns the place of a value. It is in the file only after write.
func (b *bulk) add(value []byte) place {
	p := placeFor(b.segment, b.size+len(b.buffer), value)
	b.buffer = append(b.buffer, value...)
	b.live[b.segment]++
	return p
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
	count = b.count(b.segment)
	b.size += len(b.buffer)
	b.buffer = b.buffer[:0]
	if b.size >= segmentBytes {
		err = errors.Join(err, b.nextSegment())
	}
	return count, err
}

// nextSegment leaves the file that is being filled, which can only then be removed.
func (b *bulk) nextSegment() error {
	if b.live[b.segment] == 0 {
		b.dead = append(b.dead, b.segment)
	}
	b.segment++
	b.size = 0
	return b.close()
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

// remove deletes files that neither the database nor a frozen store refers to.
func (b *bulk) remove(segments []int) (err error) {
	b.readers.Lock()
	defer b.readers.Unlock()
	for _, segment := range segments {
		err = errors.Join(err, os.Remove(b.path(segment)))
	}
	return err
}

// resolve returns the value for what the database holds under a key, unless that is a stub.
func (b *bulk) resolve(key string, stored []byte) ([]byte, error) {
	if stored == nil || !isBulk(key) {
		return stored, nil
	}
	if len(stored) > 0 && stored[0] == tagInline {
		return stored[1:], nil
	}
	return b.read(key, stored)
}

// read returns the value for a place or an excerpt.
func (b *bulk) read(key string, stored []byte) ([]byte, error) {
	e, ok := excerptIn(stored)
	if !ok {
		return nil, Damaged(b.dir, fmt.Errorf("the entry %.48q is malformed", key))
	}
	f, err := os.Open(b.path(e.segment))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, Damaged(b.dir, err)
	}
	if err != nil {
		return nil, err
	}
	defer f.Close()
	value := make([]byte, len(e.before)+e.size+len(e.after))
	copy(value, e.before)
	copy(value[len(e.before)+e.size:], e.after)
	middle := value[len(e.before):][:e.size]
	_, err = f.ReadAt(middle, int64(e.offset))
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if err != nil || uint64(crc32.Checksum(middle, castagnoli)) != e.sum {
		return nil, Damaged(b.dir, fmt.Errorf("%s fails its checksum at byte %d", segmentName(e.segment), e.offset))
	}
	return value, nil
}
