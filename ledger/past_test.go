package ledger_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/ledger/store/disk"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

var reader = &membership.Account{Read: []string{""}}

// rangeAt reads a span in pages of a size.
func (c *chain) rangeAt(version uint64, keys ledger.Span, size int) (map[string]string, error) {
	found := map[string]string{}
	for q := (ledger.RangeQuery{Span: keys, Limit: size}); ; {
		page, _, err := c.Range(version, q, reader)
		for _, item := range page.Items {
			found[item.Key] = string(item.Value)
		}
		if err != nil || page.Next == "" {
			return found, err
		}
		q.Start = page.Next
	}
}

// randomPast commits random transactions, and returns the state at each version.
func (c *chain) randomPast(rng *rand.Rand, states []map[string]string, blocks int) []map[string]string {
	for range blocks {
		var txns [][]byte
		for range 1 + rng.IntN(20) {
			state := maps.Clone(states[len(states)-1])
			key, other, value := fmt.Sprint(rng.IntN(60)), fmt.Sprint(rng.IntN(60)), strings.Repeat(fmt.Sprint(len(states)), 1+rng.IntN(300))
			delete(state, other)
			state[key] = value
			txns, states = append(txns, c.encode(kv.Delete(other), kv.Put(key, []byte(value)))), append(states, state)
		}
		c.commit(c.request(txns...))
	}
	return states
}

func (c *chain) expectPast(rng *rand.Rand, states []map[string]string, oldest uint64) {
	c.t.Helper()
	for version, want := range states {
		got, err := c.rangeAt(uint64(version), ledger.Span{}, 1+rng.IntN(40))
		if uint64(version) < oldest {
			if !errors.Is(err, ledger.ErrPruned) {
				c.t.Fatalf("version %d is pruned, and gives %v", version, err)
			}
			continue
		}
		if err != nil || !maps.Equal(got, want) {
			c.t.Fatalf("version %d has the keys %v, want %v (%v)", version, slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want)), err)
		}
		key := fmt.Sprint(rng.IntN(60))
		if one, err := c.rangeAt(uint64(version), ledger.KeySpan(key), 1); err != nil || one[key] != want[key] {
			c.t.Fatalf("version %d has %.20q for key %s, want %.20q (%v)", version, one[key], key, want[key], err)
		}
		counted, _, err := c.Range(uint64(version), ledger.RangeQuery{Limit: 1, Count: true}, reader)
		if err != nil || int(counted.Count) != len(want) {
			c.t.Fatalf("version %d counts %d keys, want %d (%v)", version, counted.Count, len(want), err)
		}
	}
}

// expectUpdates replays the updates from a version on, and checks each old value.
func (c *chain) expectUpdates(states []map[string]string, after uint64) {
	c.t.Helper()
	state, last := maps.Clone(states[after]), uint64(len(states)-1)
	for q := (ledger.UpdateQuery{From: ledger.Cursor{Version: after + 1}, WithPrevious: true}); q.From.Version <= last; {
		updates, err := c.Updates(q, min(q.From.Version+50, last), reader)
		fixture.Must(c.t, err)
		for _, u := range updates.Items {
			if u.Deleted && (u.Previous == nil || string(u.Previous.Value) != state[u.Key]) {
				c.t.Fatalf("the deletion of %s at version %d has the old value %v", u.Key, u.Version, u.Previous)
			}
			state[u.Key] = string(u.Value)
			if u.Deleted {
				delete(state, u.Key)
			}
		}
		q.From = updates.Next
	}
	if !maps.Equal(state, states[last]) {
		c.t.Fatal("the updates do not lead to the last state")
	}
}

func TestEveryPastStateCanBeRead(t *testing.T) {
	for seed := range uint64(3) {
		c, rng := newChain(t, kv.App{}), rand.New(rand.NewPCG(seed, 1))
		states := c.randomPast(rng, []map[string]string{{}}, 12)
		oldest := c.Committed().Version
		c.snapshot(func() {})
		for range 3 {
			states = c.randomPast(rng, states, 4)
			if c.Base() == 0 {
				c.expectPast(rng, states, 0)
				c.expectUpdates(states, 0)
				c.prune(12 - seed)
			}
			c.snapshot(func() {})
		}
		c.expectPast(rng, states, oldest)
		c.expectUpdates(states, oldest)
		fixture.Must(t, c.audit())
	}
}

func TestThePastThroughTheStoredIndexAndALargeSnapshot(t *testing.T) {
	c, history := busyChain(t)
	// Each scan of the store in memory passes over all its keys.
	onDisk, err := disk.Open(t.TempDir())
	fixture.Must(t, err)
	defer onDisk.Close()
	fixture.Must(t, errors.Join(onDisk.Apply(30, c.stored()), onDisk.Sync()))
	c.Ledger, err = ledger.Open(onDisk, c.lineage, kv.App{})
	fixture.Must(t, err)
	check := func(height int) {
		t.Helper()
		want := map[string]string{}
		for key, changes := range history {
			for _, change := range changes {
				var version, at, value int
				_, _ = fmt.Sscan(change, &version, &at, &value)
				if at <= height && strings.HasPrefix(key, "77") {
					want[key] = fmt.Sprint(value)
				}
			}
		}
		version, err := c.VersionAt(uint64(height))
		fixture.Must(t, err)
		if got, err := c.rangeAt(version, ledger.PrefixSpan("77"), 500); err != nil || !maps.Equal(got, want) {
			t.Fatalf("block %d has %d keys, want %d (%v)", height, len(got), len(want), err)
		}
	}
	for _, height := range []int{0, 1, 13, 14, 15, 28, 30} {
		check(height)
	}
	// Nearly every key is newer, so the page must end early.
	if page, _, err := c.Range(1, ledger.RangeQuery{Count: true}, reader); err != nil || page.Next == "" {
		t.Errorf("one query has passed over all keys: %v", err)
	}
	c.prune(15)
	check(15)
	check(17)
	// These keys follow all of the snapshot's, so one chunk settles them all.
	var later []kv.Op
	for i := range 2000 {
		later = append(later, kv.Put(fmt.Sprint("z", i), nil))
	}
	c.commit(c.do(later...))
	if page, effort, err := c.Range(30, ledger.RangeQuery{Span: ledger.PrefixSpan("z"), Count: true}, reader); err != nil || page.Next != "" || page.Count != 0 {
		t.Errorf("keys that came later give %+v at an effort of %.1f (%v)", page, effort, err)
	}
	if _, err := c.VersionAt(14); !errors.Is(err, ledger.ErrPruned) {
		t.Errorf("a pruned block gives %v", err)
	}
}

func TestALedgerOfTheFirstFormatGetsItsDeletionsIndexed(t *testing.T) {
	c, rng := newChain(t, kv.App{}), rand.New(rand.NewPCG(1, 1))
	states := c.randomPast(rng, []map[string]string{{}}, 5)
	var older []store.Write
	for _, w := range c.stored() {
		if w.Key[0] == 'd' {
			older = append(older, store.Write{Key: w.Key})
		} else if w.Key == "i" {
			older = append(older, store.Write{Key: w.Key, Value: append([]byte{1}, w.Value[1:]...)})
		}
	}
	fixture.Must(t, c.store.Apply(5, older))
	fixture.Must(t, c.audit())
	var err error
	c.Ledger, err = ledger.Open(c.store, c.lineage, kv.App{})
	fixture.Must(t, err)
	c.expectPast(rng, states, 0)
	fixture.Must(t, c.audit())
}

func TestPruningKeepsTheSmallRequestsThatAreRemembered(t *testing.T) {
	c := newChain(t, kv.App{})
	b := c.commit(c.do(kv.Put("small", nil)), c.do(kv.Put("large", make([]byte, 20<<10))))
	c.snapshot(func() {})
	c.prune(1)
	if req, err := c.Request(b.Records[0]); err != nil || req.ID != b.Records[0].ID {
		t.Errorf("the small request gives %v", err)
	}
	if _, err := c.Request(b.Records[1]); !errors.Is(err, ledger.ErrPruned) {
		t.Errorf("the large request gives %v", err)
	}
	c.now = far + 1
	c.commit()
	c.snapshot(func() {})
	c.prune(2)
	if _, err := c.Request(b.Records[0]); !errors.Is(err, ledger.ErrPruned) {
		t.Errorf("after its expiry it gives %v", err)
	}
}
