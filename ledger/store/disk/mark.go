package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/syndtr/goleveldb/leveldb/util"
)

// Each flush replaces the mark of the one before with its own. A record that is lost
// from the middle of a journal therefore leaves two marks, which opening refuses.
const (
	markPrefix  = "\x00flush/"
	markPattern = markPrefix + "%d/%x"
)

// mark names a flush. It is zero before the first.
type mark struct {
	height uint64
	// count rises by one with each flush. Release 0.1.0 left a random number in it, or none.
	count uint64
	key   string
}

func newMark(height, count uint64) mark {
	return mark{height, count, fmt.Sprintf(markPattern, height, count)}
}

func (l *Store) readMark() (m mark, err error) {
	it := l.db.NewIterator(util.BytesPrefix([]byte(markPrefix)), nil)
	defer it.Release()
	for marks := 0; it.Next(); marks++ {
		m.key = string(it.Key())
		numbers, _ := fmt.Sscanf(m.key, markPattern, &m.height, &m.count)
		if numbers == 0 || marks > 0 {
			return m, Damaged(l.dir, errors.New("a write is missing from the middle of its journal"))
		}
	}
	return m, l.explain(it.Error())
}

// flushCountFile has the count of a flush that reached the disk. A database that has
// lost its newest journal, or whole records from its end, is in itself a valid older
// one, and only this file shows it. An old count or none raises no false alarm, so
// the file needs no fsync, and damage to it is ignored.
const flushCountFile = "FLUSHED"

func encodeFlushCount(count uint64) []byte {
	data := binary.BigEndian.AppendUint64(nil, count)
	return binary.BigEndian.AppendUint32(data, crc32.Checksum(data, castagnoli))
}

func readFlushCount(dir string) (uint64, error) {
	data, err := os.ReadFile(filepath.Join(dir, flushCountFile))
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	if err != nil || len(data) < 8 {
		return 0, err
	}
	count := binary.BigEndian.Uint64(data)
	if !bytes.HasPrefix(data, encodeFlushCount(count)) {
		return 0, nil
	}
	return count, nil
}

func writeFlushCount(dir string, count uint64) error {
	f, err := os.OpenFile(filepath.Join(dir, flushCountFile), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(encodeFlushCount(count))
	return errors.Join(err, f.Close())
}

// checkFlushCount refuses a database that has gone back. It allows for one torn record,
// as a disk may lose the write that it acknowledged just before the power failed.
func (l *Store) checkFlushCount(torn tornFiles) error {
	flushed, err := readFlushCount(l.dir)
	if err != nil {
		return err
	}
	held := l.mark.count
	if torn.hasJournal() {
		held++
	}
	if held < flushed {
		return Damaged(l.dir, fmt.Errorf("its newest journal is missing or cut short, and the writes after block %d with it", l.mark.height))
	}
	return nil
}
