package ledger_test

import (
	"flag"
	"slices"
	"testing"
	"time"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership/fixture"
)

var costlyKeys = flag.Int("costly-keys", 300_000, "the number of keys in BenchmarkCostlyRequests")

// BenchmarkCostlyRequests reports the slowest execution too. That is mostly the first,
// which finds nothing sorted or compacted.
func BenchmarkCostlyRequests(b *testing.B) {
	for _, costly := range costlyCases {
		b.Run(costly.name, func(b *testing.B) {
			c := newDiskChain(b)
			requests := costly.prepare(c, *costlyKeys)
			var worst time.Duration
			for b.Loop() {
				began := time.Now()
				block := c.execute(requests...)
				worst = max(worst, time.Since(began))
				c.Rollback(block.Round)
			}
			b.ReportMetric(float64(worst.Milliseconds()), "worst-ms")
		})
	}
}

// BenchmarkWrites commits blocks of 1,000 writes to scattered keys.
func BenchmarkWrites(b *testing.B) {
	const writes, keys = 1000, 500_000
	value := make([]byte, 100)
	for name, op := range map[string]func(int) kv.Op{
		"puts": func(i int) kv.Op { return kv.Put(job(i*7919%keys), value) },
		"queue": func(i int) kv.Op {
			if i%2 == 0 {
				return kv.Put(job(i/2+keys/10), value)
			}
			return deleteJob(i / 2)
		},
	} {
		b.Run(name, func(b *testing.B) {
			c, done := newDiskChain(b), 0
			for b.Loop() {
				c.commitEach(c.txns(writes, func(i int) kv.Op { return op(done + i) }))
				done += writes
			}
			fixture.Must(b, c.db.Sync())
			b.ReportMetric(float64(done)/b.Elapsed().Seconds(), "writes/s")
		})
	}
}

func BenchmarkValuesThatRepeat(b *testing.B) {
	c := newDiskChain(b)
	txn, _ := c.nearlyEqualValues()
	for b.Loop() {
		c.commit(c.request(txn))
	}
}

func BenchmarkHistoryAfterManyVersions(b *testing.B) {
	c := newDiskChain(b)
	adds := slices.Repeat([][]byte{c.encode(kv.Add("hot", 1))}, request.MaxTxns)
	for range *costlyKeys / len(adds) {
		c.commit(c.request(adds...))
	}
	c.restart()
	height := c.Committed().Height
	for b.Loop() {
		_, err := c.History(ledger.HistoryQuery{Key: "hot", Limit: 1, After: height - 1, Height: height})
		fixture.Must(b, err)
	}
}
