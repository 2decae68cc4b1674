// Package bench puts load on a network through the Go client, and counts only
// results whose receipts were verified.
package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/quorate-net/quorate/client"
)

const (
	records    = 500_000
	valueBytes = 32
	loneWrites = 200
	opTimeout  = 30 * time.Second
)

// Options say what load to apply.
type Options struct {
	Duration  time.Duration
	OpsPerTxn int
	// Callers is the number of transactions in flight.
	Callers int
}

// Result is what was measured. Latencies are those of whole transactions.
type Result struct {
	OpsPerSec float64 `json:"ops_per_sec"`
	P50       float64 `json:"p50_ms"`
	P99       float64 `json:"p99_ms"`
	Errors    int     `json:"errors"`
	Ops       int64   `json:"ops"`
	Seconds   float64 `json:"seconds"`
	// LoneP50 is the median of single writes on an otherwise idle network.
	LoneP50    float64 `json:"lone_p50_ms"`
	FirstError string  `json:"first_error,omitempty"`
}

type recorder struct {
	mu      sync.Mutex
	latency *hdrhistogram.Histogram
	errors  int
	first   error
}

func newRecorder() *recorder {
	return &recorder{latency: hdrhistogram.New(1, 2*opTimeout.Microseconds(), 3)}
}

func (r *recorder) millis(percentile float64) float64 {
	return float64(r.latency.ValueAtPercentile(percentile)) / 1000
}

func (r *recorder) write(ctx context.Context, c *client.Client, ops int) {
	txn := client.Txn{Then: make([]client.Op, ops)}
	for i := range txn.Then {
		value := fmt.Appendf(make([]byte, 0, valueBytes), "%016x%016x", rand.Uint64(), rand.Uint64())
		txn.Then[i] = client.Put(fmt.Sprintf("bench/%07d", rand.IntN(records)), value)
	}
	ctx, cancel := context.WithTimeout(ctx, opTimeout)
	defer cancel()
	began := time.Now()
	_, _, err := c.Txn(ctx, txn)
	took := time.Since(began)
	r.mu.Lock()
	defer r.mu.Unlock()
	if err == nil {
		err = r.latency.RecordValue(took.Microseconds())
	}
	if err != nil {
		if r.errors++; r.first == nil {
			r.first = err
		}
	}
}

// Run times lone writes, and then a closed loop of writes.
func Run(ctx context.Context, c *client.Client, o Options) (Result, error) {
	lone := newRecorder()
	for end := time.Now().Add(o.Duration); lone.latency.TotalCount() < loneWrites && time.Now().Before(end); {
		if lone.write(ctx, c, 1); lone.first != nil {
			return Result{}, lone.first
		}
	}
	load, began := newRecorder(), time.Now()
	var callers sync.WaitGroup
	for range o.Callers {
		callers.Go(func() {
			for time.Since(began) < o.Duration && ctx.Err() == nil {
				load.write(ctx, c, o.OpsPerTxn)
			}
		})
	}
	callers.Wait()
	r := Result{
		P50: load.millis(50), P99: load.millis(99), Errors: load.errors, LoneP50: lone.millis(50),
		Ops: load.latency.TotalCount() * int64(o.OpsPerTxn), Seconds: time.Since(began).Seconds(),
	}
	if r.OpsPerSec = float64(r.Ops) / r.Seconds; load.first != nil {
		r.FirstError = load.first.Error()
	}
	return r, ctx.Err()
}
