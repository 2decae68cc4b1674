package ledger_test

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership/fixture"
)

// prunedChain has six blocks, a snapshot of the fifth, and the first two pruned.
func prunedChain(t *testing.T) (c *chain, m *ledger.Manifest) {
	c = newChain(t, kv.App{})
	for i := range 6 {
		c.commit(c.do(kv.Put("k", []byte{byte(i)})))
		if i == 4 {
			m = c.snapshot(func() {})
		}
	}
	c.prune(2)
	fixture.Must(t, c.audit())
	return c, m
}

func TestAuditOfAPrunedLedgerCoversItsIndexes(t *testing.T) {
	const block4 = "\x00\x00\x00\x00\x00\x00\x00\x04"
	for _, damage := range []store.Write{{Key: "l" + block4}, {Key: "x\x7f", Value: []byte{0}}, {Key: "mz", Value: []byte("junk")}} {
		c, _ := prunedChain(t)
		fixture.Must(t, c.store.Apply(6, []store.Write{damage}))
		if c.audit() == nil {
			t.Errorf("a change to %q passes", damage.Key)
		}
	}
}

// rebuilt returns the chain that restoring a backup of this one gives.
func (c *chain) rebuilt() *chain {
	restored := &chain{t: c.t, store: store.NewMemory(), epoch: c.epoch, lineage: ledger.NewLineage(c.epoch)}
	fixture.Must(c.t, ledger.Rebuild(c.store, restored.store, c.epoch, kv.App{}, func(_, _ uint64) error { return nil }))
	var err error
	restored.Ledger, err = ledger.Open(restored.store, restored.lineage, kv.App{})
	fixture.Must(c.t, err)
	return restored
}

// plantExpiredRecord stores a record, and its block's result index, that no block wrote.
func (c *chain) plantExpiredRecord() (id sig.Hash) {
	req := fixture.Request(c.t, c.epoch.Network, 777, 1, c.encode(kv.Put("never", nil)))
	invented := ledger.Header{Height: 123456, Results: sig.Sum("anything")}
	var index codec.Writer
	invented.Encode(&index)
	codec.WriteList(&index, []sig.Hash{invented.Results}, sig.Hash.Encode)
	record := &ledger.Record{ID: req.ID, Account: req.Account, Until: 1, Results: []ledger.Result{{}}}
	fixture.Must(c.t, c.store.Apply(c.Committed().Height, []store.Write{
		{Key: "r" + request.SortKey(req.ID), Value: codec.Encode(record)},
		{Key: "l\x00\x00\x00\x00\x00\x00\x00\x00", Value: index.Data()},
	}))
	return req.ID
}

func TestRebuildKeepsNothingThatNoBlockWrote(t *testing.T) {
	c, _ := prunedChain(t)
	want := c.rebuilt().stored()
	id := c.plantExpiredRecord()
	// An audit cannot check any of these in a pruned ledger.
	fixture.Must(t, c.store.Apply(6, []store.Write{
		{Key: "B\x00\x00\x00\x00\x00\x00\x00\x01", Value: []byte("a block")},
		{Key: "c\x00\x00\x00\x00\x00\x00\x00\x09", Value: []byte("a chunk")},
	}))
	restored := c.rebuilt()
	if record, err := restored.Record(id); record != nil || err != nil {
		t.Errorf("the planted record survives as %+v, error %v", record, err)
	}
	if !reflect.DeepEqual(restored.stored(), want) {
		t.Error("what was planted changes the restored ledger")
	}
}

func TestRebuildKeepsLaterSnapshots(t *testing.T) {
	c, _ := prunedChain(t)
	c.commit(c.do(kv.Put("k", nil)))
	c.snapshot(func() {})
	restored := c.rebuilt()
	fixture.Must(t, restored.audit())
	if manifests, err := restored.Snapshots(); len(manifests) != 2 || restored.Committed() != c.Committed() {
		t.Errorf("it has %d snapshots and %d blocks, error %v", len(manifests), restored.Committed().Height, err)
	}
}

func TestRebuildLeavesOnlyAuditedHistory(t *testing.T) {
	source, _ := prunedChain(t)
	c := source.rebuilt()
	fixture.Must(t, c.audit())
	if h, err := c.History(ledger.HistoryQuery{Key: "k", Limit: 10, Height: math.MaxUint64}); err != nil || len(h.Changes) != 1 {
		t.Errorf("got %+v, %v", h, err)
	}
}

func TestHalfRestoredLedgerIsNeitherBackedUpNorAudited(t *testing.T) {
	source, m := prunedChain(t)
	c := newChain(t, kv.App{})
	disk := &failing{Memory: c.store, left: 100}
	l, err := ledger.Open(disk, ledger.NewLineage(c.epoch), kv.App{})
	fixture.Must(t, err)
	for i := range m.Chunks {
		data, err := source.Chunk(m.Header.Height, i)
		fixture.Must(t, err)
		fixture.Must(t, l.AddChunk(m, i, data))
	}
	disk.left = 3
	if l.Restore(m) == nil {
		t.Fatal("the restore was not interrupted")
	}
	for _, err := range []error{ledger.WriteBackup(io.Discard, nil, c.store), c.audit()} {
		if err == nil || !strings.Contains(err.Error(), "half-way") {
			t.Errorf("got %v", err)
		}
	}
}

func storeKey(prefix string, numbers ...uint64) string {
	key := []byte(prefix)
	for _, number := range numbers {
		key = binary.BigEndian.AppendUint64(key, number)
	}
	return string(key)
}

func TestAuditNamesWhatIsWrong(t *testing.T) {
	unsealed := func(m *ledger.Manifest) []byte {
		m.Cert.Shares = m.Cert.Shares[:1]
		return codec.Encode(m)
	}
	for _, test := range []struct {
		want   string
		damage func(c *chain, oldest *ledger.Manifest) store.Write
	}{
		{"block 3 fails the audit: it is missing", func(*chain, *ledger.Manifest) store.Write { return store.Write{Key: storeKey("B", 3)} }},
		{"block 3 fails the audit: it is missing or out of place", func(c *chain, _ *ledger.Manifest) store.Write {
			return store.Write{Key: storeKey("B", 3), Value: codec.Encode(c.sealed(4))}
		}},
		{"the snapshot fails the audit: 1 snapshot signatures", func(_ *chain, m *ledger.Manifest) store.Write {
			return store.Write{Key: storeKey("m", m.Header.Height), Value: unsealed(m)}
		}},
		{"a snapshot fails the audit: 1 snapshot signatures", func(c *chain, _ *ledger.Manifest) store.Write {
			return store.Write{Key: storeKey("m", 6), Value: unsealed(c.snapshot(func() {}))}
		}},
		{"a snapshot fails the audit: a chunk", func(c *chain, _ *ledger.Manifest) store.Write {
			c.snapshot(func() {})
			return store.Write{Key: storeKey("c", 6, 0)}
		}},
		{`key "k" is missing`, func(*chain, *ledger.Manifest) store.Write { return store.Write{Key: "sk"} }},
		{`key "j" was written by no block`, func(*chain, *ledger.Manifest) store.Write { return store.Write{Key: "sj", Value: []byte{1}} }},
		{`"z" was written by no block`, func(*chain, *ledger.Manifest) store.Write { return store.Write{Key: "z", Value: []byte{1}} }},
	} {
		c, m := prunedChain(t)
		damage := test.damage(c, m)
		fixture.Must(t, c.store.Apply(6, []store.Write{damage}))
		requireError(t, fmt.Sprintf("a change to %q", damage.Key), c.audit(), test.want)
	}
}

func TestAuditChecksTheSignaturesOfRequests(t *testing.T) {
	c := newChain(t, kv.App{})
	c.commit(fixture.Request(t, sig.Sum("another network"), 1, far, c.encode(kv.Put("k", nil))))
	requireError(t, "auditing", c.audit(), "bad signature")
}

func TestAuditNoticesAHistoryThatIsNotIndexed(t *testing.T) {
	c := newChain(t, kv.App{})
	c.commit(c.do(kv.Put("k", nil)))
	fixture.Must(t, c.store.Apply(1, []store.Write{{Key: "j", Value: []byte{1}}}))
	requireError(t, "auditing", c.audit(), "index of the history")
}

func TestARebuiltLedgerIsOnDisk(t *testing.T) {
	source, _ := prunedChain(t)
	if durable := source.rebuilt().store.Durable(); durable != 6 {
		t.Errorf("the disk has %d of 6 blocks", durable)
	}
}
