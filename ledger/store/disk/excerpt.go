package disk

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/syndtr/goleveldb/leveldb"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/ledger/store"
)

// A large value arrives in a block, and goes into the history and the state too. Only the block is
// written to a bulk file. The other two hold an excerpt, which points into that block.
//
// The state is a key that may be overwritten. It has an empty stub in its place, and its excerpt
// under excerptPrefix. Such an excerpt does not keep its file alive, since an overwrite would then
// have to read what it replaces. Instead, evacuate saves the values that are still in use before a
// file is removed.
const excerptPrefix = "\x00excerpt/"

// excerpt is a value whose middle is in a bulk file.
type excerpt struct {
	place
	before, after []byte
}

func (e excerpt) Encode(w *codec.Writer) {
	w.Byte(tagExcerpt)
	e.write(w)
	w.Bytes(e.before)
	w.Bytes(e.after)
}

// excerptIn parses what points into a bulk file. A plain place is an excerpt with nothing around it.
func excerptIn(stored []byte) (e excerpt, ok bool) {
	r := codec.NewReader(stored)
	switch r.Byte() {
	case tagPlace:
		e.place = readPlace(r)
	case tagExcerpt:
		e = excerpt{place: readPlace(r), before: r.Bytes(), after: r.Bytes()}
	default:
		return e, false
	}
	return e, r.Finish() == nil
}

// source is a value that has just gone to a bulk file.
type source struct {
	place
	value []byte
}

// excerptOf returns a value as an excerpt of its source, if the copy is true.
func (s source) excerptOf(value []byte, c store.Copy) (e excerpt, ok bool) {
	inBoth := c.At >= 0 && c.From >= 0 && c.At+c.Size <= len(value) && c.From+c.Size <= len(s.value)
	if c.Size < store.SmallestCopy || !inBoth {
		return e, false
	}
	shared := value[c.At:][:c.Size]
	e = excerpt{place: placeFor(s.segment, s.offset+c.From, shared), before: value[:c.At], after: value[c.At+c.Size:]}
	return e, bytes.Equal(shared, s.value[c.From:][:c.Size])
}

func (l *Store) putExcerpt(batch *leveldb.Batch, key string, stored []byte) {
	l.excerptKeys.add(key)
	batch.Put([]byte(key), nil)
	batch.Put([]byte(excerptPrefix+key), stored)
}

func (l *Store) deleteExcerpt(batch *leveldb.Batch, key string) {
	if l.excerptKeys.mayHave(key) {
		batch.Delete([]byte(excerptPrefix + key))
	}
}

// behindStub returns the value that a stub stands for, or nil if it is a value that is really empty.
// The caller must keep the bulk files from being removed.
func (l *Store) behindStub(db leveldb.Reader, key string) ([]byte, error) {
	stored, err := l.get(db, excerptPrefix+key)
	if err != nil {
		return nil, err
	}
	if stored != nil {
		return l.bulk.read(key, stored)
	}
	return l.get(db, largeValuePrefix+key)
}

// checkExcerpts finds a state that points into a file which is gone. That is so if the database has lost
// the record by which evacuate saved those values.
func (l *Store) checkExcerpts() (missing error) {
	present := map[int]bool{}
	err := l.scanDisk(excerptPrefix, store.PrefixEnd(excerptPrefix), func(_ string, stored []byte) bool {
		e, _ := excerptIn(stored)
		if !present[e.segment] && !fsutil.Exists(l.bulk.path(e.segment)) {
			missing = Damaged(l.dir, fmt.Errorf("the file %q is missing", segmentName(e.segment)))
		}
		present[e.segment] = true
		return missing == nil
	})
	return errors.Join(err, missing)
}
