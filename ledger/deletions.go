package ledger

import (
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger/store"
)

// The index of deletions has each key's last one, in the order of the keys. A scan of the past needs it to
// find the keys that the state no longer has. Puts pay nothing for it.

// deletion starts with the height, as all that is pruned does.
type deletion struct{ height, version uint64 }

func deletionWrite(c Change) store.Write {
	w := codec.NewWriter(12)
	w.Uint(c.Height)
	w.Uint(c.Version)
	return store.Write{Key: deletionPrefix + c.Key, Value: w.Data()}
}

func readDeletion(r *codec.Reader) deletion { return deletion{r.Uint(), r.Uint()} }

// indexOldDeletions completes the index of a ledger that an earlier release wrote. After a crash it goes
// on from the version that it has reached.
func (l *Ledger) indexOldDeletions() error {
	for {
		version, unfinished, err := load(l.store, unindexedKey, (*codec.Reader).Uint)
		if err != nil || !unfinished {
			return err
		}
		var writes []store.Write
		progress := store.Write{Key: unindexedKey}
		err = scanPages(l.store, version, func(_ pageID, c Change) bool {
			if len(writes) >= sweepKeys && c.Version > version {
				progress = numberWrite(unindexedKey, c.Version)
				return false
			}
			if c.Deleted {
				writes = append(writes, deletionWrite(c))
			}
			return true
		})
		if err != nil {
			return err
		}
		if err := l.write(append(writes, progress)...); err != nil {
			return err
		}
	}
}

// hasDeletionIndex reports whether a store's index is complete.
func hasDeletionIndex(s store.Reader) (bool, error) {
	stored, err := s.Get(identityKey)
	if err != nil || codec.NewReader(stored).Uint() < format {
		return false, err
	}
	unfinished, err := s.Get(unindexedKey)
	return unfinished == nil, err
}
