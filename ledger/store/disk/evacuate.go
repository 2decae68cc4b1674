package disk

import (
	"bytes"
	"slices"

	"github.com/syndtr/goleveldb/leveldb"

	"github.com/quorate-net/quorate/ledger/store"
)

// evacuationBytes is moved in one write.
const evacuationBytes = 4 << 20

// wakeForObsoleteFiles is called with the store's lock held.
func (l *Store) wakeForObsoleteFiles() {
	if len(l.bulk.obsolete) > 0 {
		l.reclaimer.busy.Store(true)
		signal(l.reclaimer.wake)
	}
}

// removeFiles removes the bulk files that pruning has emptied. A crash at any point leaves the same
// keys and values, and the next start finds those files again.
func (r *reclaimer) removeFiles() error {
	l := r.l
	l.mu.Lock()
	segments := l.bulk.obsolete
	l.bulk.obsolete = nil
	l.mu.Unlock()
	if len(segments) == 0 {
		return nil
	}
	for start := excerptPrefix; start != ""; {
		select {
		case <-l.stop:
			return errClosing
		default:
		}
		var err error
		start, err = l.evacuate(segments, start)
		if err != nil {
			return err
		}
	}
	if err := r.awaitFrozen(); err != nil {
		return err
	}
	return l.bulk.remove(segments)
}

// evacuate moves into the database some of the values that the state still has in those files. It
// returns where to go on, or "" at the end.
func (l *Store) evacuate(segments []int, start string) (next string, err error) {
	var found []store.Write
	size := 0
	err = l.scanDisk(start, store.PrefixEnd(excerptPrefix), func(key string, stored []byte) bool {
		if size >= evacuationBytes {
			next = key
			return false
		}
		if e, _ := excerptIn(stored); slices.Contains(segments, e.segment) {
			found = append(found, store.Write{Key: key[len(excerptPrefix):], Value: stored})
			size += e.size
		}
		return true
	})
	if err != nil || len(found) == 0 {
		return next, err
	}
	return next, l.moveIntoDatabase(found)
}

// moveIntoDatabase takes keys with their excerpts.
func (l *Store) moveIntoDatabase(excerpts []store.Write) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	var batch leveldb.Batch
	for _, w := range excerpts {
		current, err := l.get(l.db, excerptPrefix+w.Key)
		if err != nil {
			return err
		}
		if !bytes.Equal(current, w.Value) {
			continue // a flush has written the key since
		}
		value, err := l.bulk.read(w.Key, w.Value)
		if err != nil {
			return err
		}
		l.deleteExcerpt(&batch, w.Key)
		l.putLarge(&batch, store.Write{Key: w.Key, Value: value})
	}
	return l.db.Write(&batch, synced)
}
