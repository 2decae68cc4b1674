package ledger_test

import (
	"errors"
	"math"
	"runtime"
	"slices"
	"testing"

	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership/fixture"
)

// work stands in for time. Passing a key on the disk reads it, and passing or sorting
// one in memory allocates.
type work struct{ bytesRead, bytesAllocated uint64 }

func (c *diskChain) workOf(do func()) work {
	sofar := func() work {
		activity, err := c.db.Activity()
		fixture.Must(c.t, err)
		var memory runtime.MemStats
		runtime.ReadMemStats(&memory)
		return work{activity.BytesRead, memory.TotalAlloc}
	}
	before := sofar()
	do()
	after := sofar()
	return work{after.bytesRead - before.bytesRead, after.bytesAllocated - before.bytesAllocated}
}

func (c *diskChain) awaitReclaimed() {
	fixture.Await(c.t, func() error {
		activity, err := c.db.Activity()
		if activity.Reclaiming {
			return errors.New("deleted keys are still being compacted")
		}
		return err
	})
}

func TestWorkFollowsTheCharge(t *testing.T) {
	// The bound on reading is a few blocks for each charged access. Both leave room for
	// a flush or a compaction in the background, which is counted too.
	const keys, mostRead, mostAllocated = 30_000, 256 << 20, 256 << 20
	for _, costly := range costlyCases {
		t.Run(costly.name, func(t *testing.T) {
			c := newDiskChain(t)
			requests := costly.prepare(c, keys)
			c.awaitReclaimed()
			var b *ledger.Block
			w := c.workOf(func() { b = c.execute(requests...) })
			results := b.Records[0].Results
			if i := slices.IndexFunc(results, func(r ledger.Result) bool { return r.Code != "" }); i >= 0 {
				t.Errorf("transaction %d of %d fails with %s", i, len(results), results[i].Code)
			}
			if w.bytesRead > mostRead || w.bytesAllocated > mostAllocated {
				t.Errorf("it reads %d MiB and allocates %d MiB", w.bytesRead>>20, w.bytesAllocated>>20)
			}
		})
	}
}

// countingStore counts the keys that scans take from the disk.
type countingStore struct {
	*store.Memory
	keys *int
}

func (s countingStore) Unmerged(string, string) (store.Sorted, store.ScanFunc) {
	return nil, func(start, end string, visit store.Visit) error {
		return s.Scan(start, end, func(key string, value []byte) bool {
			*s.keys++
			return visit(key, value)
		})
	}
}

func TestABlockPassesEachHiddenKeyOnce(t *testing.T) {
	const keys = 20_000
	c, passed := newChain(t, kv.App{}), 0
	var err error
	c.Ledger, err = ledger.Open(countingStore{c.store, &passed}, c.lineage, kv.App{})
	fixture.Must(t, err)
	c.commitEach(c.txns(keys, putJob))
	deletions := c.txns(keys, deleteJob)
	c.execute(c.request(deletions[0]))
	c.execute(c.request(deletions[1]), c.request(c.scansOfJobs(100, keys)...))
	if passed != keys {
		t.Errorf("100 scans took %d keys from a disk that has %d", passed, keys)
	}
}

// pageCounter counts the pages of history that are read.
type pageCounter struct {
	*store.Memory
	pages *int
}

func (s pageCounter) Get(key string) ([]byte, error) {
	if key[0] == 'D' {
		*s.pages++
	}
	return s.Memory.Get(key)
}

func TestHistorySkipsTheBlocksUpToAfter(t *testing.T) {
	const blocks, versions = 20, 1000
	c, pages := newChain(t, kv.App{}), 0
	var err error
	c.Ledger, err = ledger.Open(pageCounter{c.store, &pages}, c.lineage, kv.App{})
	fixture.Must(t, err)
	for range blocks {
		c.commit(c.request(slices.Repeat([][]byte{c.encode(kv.Add("hot", 1))}, versions)...))
		c.commit(c.do(kv.Get("hot")))
	}
	for after := range uint64(2*blocks + 3) {
		pages = 0
		h, err := c.History(ledger.HistoryQuery{Key: "hot", Limit: 1, After: after, Height: math.MaxUint64})
		fixture.Must(t, err)
		var got, want uint64
		if len(h.Changes) > 0 {
			got = h.Changes[0].Version
		}
		if skipped := (after + 1) / 2; skipped < blocks {
			want = skipped*versions + 1
		}
		if got != want || pages > 1 {
			t.Errorf("after block %d: version %d from %d pages, want %d from one", after, got, pages, want)
		}
	}
}
