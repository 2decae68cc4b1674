package ledger_test

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership/fixture"
)

// history reads a key's changes in small pages.
func (c *chain) history(key string) (changes []string) {
	for q := (ledger.HistoryQuery{Key: key, Start: 1, Limit: 7, Height: math.MaxUint64}); q.Start > 0; {
		page, err := c.History(q)
		fixture.Must(c.t, err)
		for _, change := range page.Changes {
			changes = append(changes, fmt.Sprintf("%d %d %s", change.Height, change.Version, change.Value))
		}
		q.Start = page.Next
	}
	return changes
}

// busyChain has enough changes for the index to be stored twice, and more in memory.
// It returns each key's history, and has a snapshot of block 15.
func busyChain(t *testing.T) (*chain, map[string][]string) {
	c, rng, want := newChain(t, kv.App{}), rand.New(rand.NewPCG(1, 1)), map[string][]string{}
	for height := 1; height <= 30; height++ {
		ops, last := make([]kv.Op, kv.MaxOps), map[string]int{}
		for i := range ops {
			key := fmt.Sprint(rng.IntN(1 + 100_000*min(i%50, 1)))
			ops[i], last[key] = kv.Put(key, fmt.Append(nil, i)), i
		}
		for key, value := range last {
			want[key] = append(want[key], fmt.Sprintf("%d %d %d", height, height, value))
		}
		c.commit(c.do(ops...))
		if height == 15 {
			c.snapshot(func() {})
		}
	}
	return c, want
}

func TestHistoryThroughTheIndex(t *testing.T) {
	c, want := busyChain(t)
	check := func(after int) {
		t.Helper()
		for i := range 20 {
			key := fmt.Sprint(i)
			kept := slices.DeleteFunc(slices.Clone(want[key]), func(change string) bool {
				var height int
				_, _ = fmt.Sscan(change, &height)
				return height <= after
			})
			if got := c.history(key); !slices.Equal(got, kept) {
				t.Fatalf("key %s has the history %q, want %q", key, got, kept)
			}
		}
	}
	check(0)
	var err error
	c.Ledger, err = ledger.Open(c.store, c.lineage, kv.App{})
	fixture.Must(t, err)
	check(0)
	c.prune(15)
	check(15)
	fixture.Must(t, c.audit())

	var entry string
	fixture.Must(t, c.store.Scan("h", "i", func(key string, _ []byte) bool { entry = key; return false }))
	fixture.Must(t, c.store.Apply(30, []store.Write{{Key: entry}}))
	if err := c.audit(); entry == "" || !strings.Contains(fmt.Sprint(err), "index of the history") {
		t.Errorf("without its entry %q the audit gives %v", entry, err)
	}
}

func TestFeedOfAPrunedLedger(t *testing.T) {
	c, _ := prunedChain(t)
	all := func(string) bool { return true }
	if _, err := c.Feed(ledger.FeedQuery{From: 2, Through: 6}, all); !errors.Is(err, ledger.ErrPruned) {
		t.Errorf("got %v", err)
	}
	f, err := c.Feed(ledger.FeedQuery{From: 3, Through: 4}, all)
	if err != nil || len(f.Changes) != 2 || f.Changes[0].Height != 3 || f.Rest.From != 5 {
		t.Fatalf("got %+v, %v", f, err)
	}
	if hidden, err := c.Feed(ledger.FeedQuery{From: 3, Through: 6}, func(string) bool { return false }); err != nil || len(hidden.Changes) > 0 {
		t.Errorf("without a right, got %+v, %v", hidden, err)
	}
	f.Rest.From, f.Rest.Through = 6, 6
	for _, q := range []ledger.FeedQuery{f.Rest, {From: 1 << 40}} {
		if _, err := c.Feed(q, all); err == nil {
			t.Errorf("%+v is answered", q)
		}
	}
}
