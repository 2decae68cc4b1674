package disk

import (
	"fmt"
	"testing"
	"time"

	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/quorate-net/quorate/ledger/store"
)

func awaitReclaimed(l *Store) {
	for l.reclaimer.busy.Load() {
		time.Sleep(10 * time.Millisecond)
	}
}

func bytesRead(t *testing.T, l *Store, read func() error) uint64 {
	t.Helper()
	before, err := l.Activity()
	must(t, err)
	must(t, read())
	after, err := l.Activity()
	must(t, err)
	return after.BytesRead - before.BytesRead
}

func tableBytes(t *testing.T, l *Store, prefix string) int64 {
	t.Helper()
	sizes, err := l.db.SizeOf([]util.Range{*util.BytesPrefix([]byte(prefix))})
	must(t, err)
	return sizes.Sum()
}

// writeJobs writes the keys from 0 to n, but for every thirtieth if it deletes.
func writeJobs(t *testing.T, l *Store, n int, value []byte) {
	var writes []store.Write
	for i := range n {
		if value != nil || i%30 != 0 {
			writes = append(writes, store.Write{Key: fmt.Sprintf("q%07d", i), Value: value})
		}
	}
	must(t, l.Apply(1, writes))
	must(t, l.Sync())
}

func countKeys(t *testing.T, r store.Reader) (keys int) {
	must(t, r.Scan(store.First, store.Last, func(string, []byte) bool {
		keys++
		return true
	}))
	return keys
}

func TestDeletedKeysAreCompactedOnceNoFrozenStoreNeedsThem(t *testing.T) {
	const keys = 120_000
	dir := t.TempDir()
	l := mustOpen(t, dir)
	writeJobs(t, l, keys, []byte("job"))
	frozen, err := l.Freeze()
	must(t, err)
	writeJobs(t, l, keys, nil)
	// This takes the deletions to the last level, where they would stay.
	must(t, l.db.CompactRange(util.Range{}))
	if got := countKeys(t, frozen); got != keys {
		t.Fatalf("the frozen store has %d keys", got)
	}
	before := tableBytes(t, l, "q")
	must(t, l.Close())

	l = mustOpen(t, dir)
	defer l.Close()
	awaitReclaimed(l)
	if after := tableBytes(t, l, "q"); after > before/20 || countKeys(t, l) != keys/30 {
		t.Errorf("%d keys take %d of the earlier %d bytes", countKeys(t, l), after, before)
	}
}

func TestDeletedLargeValuesLeaveTheDisk(t *testing.T) {
	dir := t.TempDir()
	l := mustOpen(t, dir)
	writeJobs(t, l, 300, make([]byte, 100<<10))
	must(t, l.Close())
	l = mustOpen(t, dir)
	defer l.Close()
	before := tableBytes(t, l, largeValuePrefix)
	writeJobs(t, l, 300, nil)
	awaitReclaimed(l)
	if after := tableBytes(t, l, largeValuePrefix); after > before/10 || countKeys(t, l) != 10 {
		t.Errorf("%d keys take %d of the earlier %d bytes", countKeys(t, l), after, before)
	}
}

func TestScatteredDeletionsAreLeftAlone(t *testing.T) {
	l := mustOpen(t, t.TempDir())
	defer l.Close()
	writeJobs(t, l, 10_000, make([]byte, 1000))
	must(t, l.db.CompactRange(util.Range{}))
	var samples []sample
	for i := range 12 {
		samples = append(samples, sample{key: fmt.Sprintf("q%07d", i*800), weight: sampleBytes})
	}
	groups, err := denseGroups(l.db, samples)
	if err != nil || len(groups) > 0 {
		t.Errorf("got %d groups, error %v", len(groups), err)
	}
}
