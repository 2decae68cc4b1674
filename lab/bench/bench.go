// Package bench puts load on a network. Through the Go client it counts only results whose
// receipts were verified. It is not an API for other programs.
package bench

import (
	"cmp"
	"context"
	"time"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/home"
)

const (
	loneWrites = 300
	// mostPaced bounds the memory of a fixed rate that the network cannot take.
	mostPaced = 1 << 16
)

// Options say what load to apply.
type Options struct {
	Workload Workload
	// If Duration is zero, the workload's count of operations ends the run.
	WarmUp, Duration time.Duration
	OpsPerTxn        int
	// Callers is the number of transactions in flight, unless there is a Rate of
	// operations a second.
	Callers, Rate int
	// HTTP is a node's home. If it is set, the load is single PUTs to that node.
	HTTP     home.Dir
	Progress func(line string)
}

// Result is what was measured. Latencies are those of whole transactions.
type Result struct {
	OpsPerSec float64 `json:"ops_per_sec"`
	P50       float64 `json:"p50_ms"`
	P90       float64 `json:"p90_ms"`
	P99       float64 `json:"p99_ms"`
	P999      float64 `json:"p999_ms"`
	Errors    int     `json:"errors"`
	// Refused counts the transactions that were turned away, and so never ran.
	Refused int     `json:"refused"`
	Ops     int64   `json:"ops"`
	Seconds float64 `json:"seconds"`
	// LongestPause is the longest time in which no transaction finished.
	LongestPause float64 `json:"longest_pause_ms"`
	// LoneP50 is the median of single writes on an otherwise idle network.
	LoneP50    float64   `json:"lone_p50_ms"`
	FirstError string    `json:"first_error,omitempty"`
	Limits     *Ceilings `json:"limits,omitempty"`
}

// Run times lone writes, loads the records, warms up and measures.
func Run(ctx context.Context, db *client.Client, o Options) (Result, error) {
	t := newTable(o.Workload)
	call := func(ctx context.Context) error { return t.transact(ctx, db, o.OpsPerTxn) }
	if o.HTTP != "" {
		p, err := newPutter(o.HTTP, t, o.Callers)
		if err != nil {
			return Result{}, err
		}
		defer p.close()
		call = p.put
	}
	lone := newLoop(0, min(cmp.Or(o.Duration, time.Hour), 2*time.Second), loneWrites, func(ctx context.Context) error {
		return execute(ctx, db, []client.Op{client.Put("bench-lone", make([]byte, 32))})
	})
	lone.closed(ctx, 1)
	if lone.first != nil {
		return Result{}, lone.first
	}
	if err := t.load(ctx, db, o.Progress); err != nil {
		return Result{}, err
	}
	r := o.measure(ctx, call)
	r.LoneP50 = lone.millis(50)
	return r, ctx.Err()
}

func (o Options) measure(ctx context.Context, call func(context.Context) error) Result {
	var limit int64
	if o.Duration == 0 {
		o.Duration, limit = 24*time.Hour, int64((o.Workload.Operations+o.OpsPerTxn-1)/o.OpsPerTxn)
	}
	l := newLoop(o.WarmUp, o.Duration, limit, call)
	stop := report(o.Progress, func() string { return l.describe(o.OpsPerTxn) })
	if o.Rate > 0 {
		l.paced(ctx, float64(o.Rate)/float64(o.OpsPerTxn), mostPaced)
	} else {
		l.closed(ctx, o.Callers)
	}
	stop()
	r := Result{
		P50: l.millis(50), P90: l.millis(90), P99: l.millis(99), P999: l.millis(99.9), Errors: l.errors, Refused: l.refused,
		Ops: l.latency.TotalCount() * int64(o.OpsPerTxn), Seconds: l.end.Sub(l.start).Seconds(),
		LongestPause: max(l.pause, l.end.Sub(l.last)).Seconds() * 1000,
	}
	r.OpsPerSec = float64(r.Ops) / r.Seconds
	if l.first != nil {
		r.FirstError = l.first.Error()
	}
	return r
}
