package ledger

import (
	"errors"
	"fmt"
	"math"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger/store"
)

// When many keys must be deleted, one sweep reads at most so many keys and bytes.
const (
	sweepKeys  = 4096
	sweepBytes = 2 << 20
)

// Restore replaces the state with a verified snapshot whose chunks are all
// stored. Older blocks stay. If it is interrupted, Open finishes it.
func (l *Ledger) Restore(m *Manifest) error {
	writes := []store.Write{{Key: restoringKey, Value: codec.Encode(m)}}
	for number := range m.Header.Epoch {
		writes = append(writes, store.Write{Key: heightKey(handoverPrefix, number), Value: l.lineage.Handover(number)})
	}
	if err := l.write(writes...); err != nil {
		return err
	}
	return l.resumeRestore()
}

// ErrHalfRestored means that the store holds neither the old state nor the new.
var ErrHalfRestored = errors.New("the ledger is half-way through taking in a snapshot; run the node until that is done")

func checkNotRestoring(s store.Reader) error {
	marker, err := s.Get(restoringKey)
	if marker != nil {
		return ErrHalfRestored
	}
	return err
}

func (l *Ledger) resumeRestore() error {
	m, found, err := load(l.store, restoringKey, ReadManifest)
	if err != nil || !found {
		return err
	}
	l.restoreEdges.Or(1) // it is odd already after a restore that failed
	for _, prefix := range []string{governPrefix, leavesPrefix, recordPrefix, statePrefix, sidePrefix, expiryPrefix} {
		for r := within(prefix); r.start != ""; {
			if err := l.sweep(&r, func(string, []byte) bool { return true }); err != nil {
				return err
			}
		}
	}
	for i := range m.Chunks {
		if err := l.unpack(m, i); err != nil {
			return fmt.Errorf("restoring the snapshot of block %d: %w", m.Header.Height, err)
		}
	}
	if err := l.Keep(m); err != nil {
		return err
	}
	err = l.store.Apply(m.Header.Height, []store.Write{{Key: tipKey, Value: codec.Encode(m.Anchor)}, numberWrite(baseKey, m.Header.Height), {Key: restoringKey}})
	if err := errors.Join(err, l.store.Sync(), l.loadTip()); err != nil {
		return err
	}
	l.restoreEdges.Add(1)
	return nil
}

func (l *Ledger) unpack(m *Manifest, index int) error {
	data, err := l.Chunk(m.Header.Height, index)
	if err != nil {
		return err
	}
	if chunkHash(data) != m.Chunks[index] {
		return ErrBadChunk
	}
	var writes []store.Write
	r := codec.NewReader(data)
	for r.More() {
		writes = append(writes, store.Write{Key: r.Text(math.MaxInt32), Value: r.Bytes()})
	}
	if err := r.Finish(); err != nil {
		return err
	}
	return l.write(writes...)
}

// sweep deletes those of the first keys of a range that are obsolete. It moves the range's start
// past them, or to "" at its end.
func (l *Ledger) sweep(r *keyRange, obsolete func(key string, value []byte) bool) error {
	var writes []store.Write
	start, keys, bytes := r.start, 0, 0
	r.start = ""
	err := l.store.Scan(start, r.end, func(key string, value []byte) bool {
		if keys >= sweepKeys || bytes > sweepBytes {
			r.start = key
			return false
		}
		keys++
		bytes += len(value)
		if obsolete(key, value) {
			writes = append(writes, store.Write{Key: key})
		}
		return true
	})
	return errors.Join(err, l.write(writes...))
}
