package ledger_test

import (
	"io"
	"math"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/internal/fixture"
	"github.com/quorate-net/quorate/internal/store"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
)

// prunedChain has six blocks, a snapshot of the fifth, and the first two pruned.
func prunedChain(t *testing.T) (c *chain, m *ledger.Manifest) {
	c = newChain(t, kv.App{})
	for i := range 6 {
		if c.commit(c.do(kv.Put("k", []byte{byte(i)}))); i == 4 {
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
		if fixture.Must(t, c.store.Apply(6, []store.Write{damage})); c.audit() == nil {
			t.Errorf("a change to %q passes", damage.Key)
		}
	}
}

func TestTrimLeavesOnlyAuditedHistory(t *testing.T) {
	c, m := prunedChain(t)
	fixture.Must(t, ledger.Audited{From: m.Header.Height}.Trim(c.store, c.epoch, kv.App{}))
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
	if disk.left = 3; l.Restore(m) == nil {
		t.Fatal("the restore was not interrupted")
	}
	for _, err := range []error{ledger.WriteBackup(io.Discard, nil, c.store), c.audit()} {
		if err == nil || !strings.Contains(err.Error(), "half-way") {
			t.Errorf("got %v", err)
		}
	}
}
