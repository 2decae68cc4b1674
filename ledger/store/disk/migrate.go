package disk

import (
	"log/slog"
	"time"

	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/quorate-net/quorate/ledger/store"
)

const (
	// layoutKey is present once every large value is out of line, and every deletion
	// either compacted or open to sampling.
	layoutKey = "\x00layout"
	// migrationPartBytes is read, moved and compacted in one go.
	migrationPartBytes = 32 << 20
	progressInterval   = 5 * time.Second
)

var layoutVersion = []byte{2}

// Migrate brings a store that release 0.1.0 wrote up to date. That release would misread
// the result, so the caller first stores what makes it refuse. Nothing else may write
// meanwhile. Every step leaves the same keys and values, so after a crash it is run again.
func (l *Store) Migrate(log *slog.Logger) error {
	if err := l.Sync(); err != nil {
		return err
	}
	layout, err := l.get(l.db, layoutKey)
	if err != nil || layout != nil {
		return err
	}
	sizes, err := l.db.SizeOf([]util.Range{{Start: []byte(store.First), Limit: []byte(store.Last)}})
	if err != nil {
		return l.explain(err)
	}
	log.Info("migrating the ledger", "dir", l.dir, "mib", sizes.Sum()>>20)
	logged := time.Now()
	for start, parts := store.First, 1; start != store.Last; parts++ {
		start, err = l.migratePart(start)
		if err != nil {
			return err
		}
		if time.Since(logged) >= progressInterval {
			log.Info("migrating the ledger", "done_mib", parts*migrationPartBytes>>20, "mib", sizes.Sum()>>20)
			logged = time.Now()
		}
	}
	if err := l.rewrite([]store.Write{{Key: layoutKey, Value: layoutVersion}}); err != nil {
		return err
	}
	log.Info("migrated the ledger")
	return nil
}

// migratePart returns where the next part starts.
func (l *Store) migratePart(start string) (end string, err error) {
	var large []store.Write
	end, size := store.Last, 0
	err = l.scanDisk(start, store.Last, func(key string, value []byte) bool {
		if size >= migrationPartBytes {
			end = key
			return false
		}
		size += len(key) + len(value)
		if isLarge(key, value) {
			large = append(large, store.Write{Key: key, Value: value})
		}
		return true
	})
	if err != nil {
		return "", err
	}
	if err := l.rewrite(large); err != nil {
		return "", err
	}
	// This removes the old copies, and the deleted keys of which there are no samples.
	return end, l.explain(l.db.CompactRange(util.Range{Start: []byte(start), Limit: []byte(end)}))
}

// rewrite stores what belongs to no block.
func (l *Store) rewrite(writes []store.Write) error {
	if err := l.Apply(l.Durable(), writes); err != nil {
		return err
	}
	return l.Sync()
}
