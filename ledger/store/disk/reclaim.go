package disk

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/util"
)

const (
	// reclaimBytes is the weight of dense deletions that is worth a compaction. It is that
	// of about 60,000 small keys.
	reclaimBytes = 16 << 20
	// surveyBytes is the weight of new deletions after which dense ones are looked for.
	surveyBytes = reclaimBytes / 4
)

// reclaimer compacts the ranges in which many keys were deleted. goleveldb keeps a
// deleted key until other writes happen to push it through every level, and until then
// each scan passes it, uncharged. It also removes the bulk files that pruning has emptied.
type reclaimer struct {
	l *Store
	// These are guarded by l.writing. staged has the samples of the batch being made.
	samples, staged []sample
	unsurveyed      int64

	wake, done chan struct{}
	// busy is set while deletions wait to be surveyed or compacted.
	busy       atomic.Bool
	compacting sync.WaitGroup
}

var errClosing = errors.New("the store is closing")

// flushed takes on the samples of a batch that is now in the database.
func (r *reclaimer) flushed() {
	r.samples = append(r.samples, r.staged...)
	r.unsurveyed += totalWeight(r.staged)
	r.staged = nil
	if r.unsurveyed >= surveyBytes {
		r.busy.Store(true)
		signal(r.wake)
	}
}

func (r *reclaimer) loop() {
	defer close(r.done)
	for {
		select {
		case <-r.l.stop:
			return
		case <-r.wake:
		}
		err := r.removeFiles()
		if err == nil {
			err = r.reclaim()
		}
		if errors.Is(err, errClosing) {
			return
		}
		if err != nil {
			r.l.mu.Lock()
			_ = r.l.fail(err) // the next Apply returns it
			r.l.mu.Unlock()
			return
		}
		r.l.writing.Lock()
		r.l.mu.RLock()
		r.busy.Store(r.unsurveyed >= surveyBytes || len(r.l.bulk.obsolete) > 0)
		r.l.mu.RUnlock()
		r.l.writing.Unlock()
	}
}

func (r *reclaimer) reclaim() error {
	r.l.writing.Lock()
	samples := slices.Clone(r.samples)
	r.unsurveyed = 0
	r.l.writing.Unlock()

	groups, err := denseGroups(r.l.db, samples)
	if err != nil || totalWeight(slices.Concat(groups...)) < reclaimBytes {
		return err
	}
	if err := r.awaitFrozen(); err != nil {
		return err
	}
	for _, group := range groups {
		if err := r.deleteAgain(group); err != nil {
			return err
		}
		if err := r.compact(rangeOf(group)); err != nil {
			return err
		}
		if err := r.forget(group); err != nil {
			return err
		}
	}
	return nil
}

// awaitFrozen waits until the stores frozen so far are released, since a compaction
// keeps what they can see.
func (r *reclaimer) awaitFrozen() error {
	r.l.mu.Lock()
	generation := r.l.generation
	r.l.generation = new(atomic.Int64)
	r.l.mu.Unlock()
	for generation.Load() > 0 {
		select {
		case <-r.l.stop:
			return errClosing
		case <-time.After(10 * time.Millisecond):
		}
	}
	return nil
}

// deleteAgain deletes the sampled keys that are still absent. goleveldb rewrites a table
// of the last level only when something is pushed into it, and deletions can have come
// to rest there while a frozen store needed them.
func (r *reclaimer) deleteAgain(group []sample) error {
	r.l.writing.Lock()
	defer r.l.writing.Unlock()
	var batch leveldb.Batch
	// A table holds far more than this many samples' deletions, so none is missed.
	const stride = 8
	for part := range slices.Chunk(group, stride) {
		key := []byte(part[0].key)
		present, err := r.l.db.Has(key, uncached)
		if err != nil {
			return err
		}
		if !present {
			batch.Delete(key)
		}
	}
	return r.l.db.Write(&batch, synced)
}

// compact does not hold up Close. Closing the database is what ends a compaction early.
func (r *reclaimer) compact(keys util.Range) error {
	result := make(chan error, 1)
	r.compacting.Go(func() { result <- r.l.db.CompactRange(keys) })
	select {
	case <-r.l.stop:
		return errClosing
	case err := <-result:
		return err
	}
}

func (r *reclaimer) forget(group []sample) error {
	r.l.writing.Lock()
	defer r.l.writing.Unlock()
	var batch leveldb.Batch
	gone := make(map[uint64]bool, len(group))
	for _, s := range group {
		batch.Delete(s.storedKey())
		gone[s.id] = true
	}
	r.samples = slices.DeleteFunc(r.samples, func(s sample) bool { return gone[s.id] })
	return r.l.db.Write(&batch, synced)
}
