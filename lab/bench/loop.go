package bench

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/quorate-net/quorate/client"
)

const callTimeout = 30 * time.Second

// loop calls one function again and again, and records how long the calls take.
type loop struct {
	call func(ctx context.Context) error
	// Calls that end from start to end are recorded, and no more than limit.
	start, end time.Time
	limit      int64
	over       atomic.Bool

	mu              sync.Mutex
	latency         *hdrhistogram.Histogram
	errors, refused int
	first           error
	// last is when a call last succeeded, and pause the longest time without one.
	last  time.Time
	pause time.Duration
}

func newLoop(warmUp, duration time.Duration, limit int64, call func(context.Context) error) *loop {
	start := time.Now().Add(warmUp)
	return &loop{
		call: call, start: start, end: start.Add(duration), limit: limit, last: start,
		latency: hdrhistogram.New(1, time.Hour.Microseconds(), 3),
	}
}

func (l *loop) running(ctx context.Context) bool { return !l.over.Load() && ctx.Err() == nil }

func (l *loop) once(ctx context.Context, began time.Time) {
	err := l.call(ctx)
	now := time.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	if now.After(l.end) {
		l.over.Store(true)
	}
	switch counts := now.After(l.start) && !l.over.Load(); {
	case errors.Is(err, client.ErrBusy):
		if counts {
			l.refused++
		}
	case err != nil:
		l.errors++
		if l.first == nil {
			l.first = err
		}
	case counts:
		_ = l.latency.RecordValue(min(now.Sub(began), time.Hour).Microseconds())
		l.pause, l.last = max(l.pause, now.Sub(l.last)), now
		if l.latency.TotalCount() == l.limit {
			l.end = now
			l.over.Store(true)
		}
	}
}

// bound ends the calls that are still open long after the loop. One deadline for
// all costs far less than a timer for each.
func (l *loop) bound(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithDeadline(ctx, l.end.Add(callTimeout))
}

// closed keeps a number of calls in flight.
func (l *loop) closed(ctx context.Context, callers int) {
	ctx, cancel := l.bound(ctx)
	defer cancel()
	var all sync.WaitGroup
	for range callers {
		all.Go(func() {
			for l.running(ctx) {
				l.once(ctx, time.Now())
			}
		})
	}
	all.Wait()
}

// paced starts calls on a schedule. A call's latency counts from when it was due,
// so a stall cannot hide by holding up the load.
func (l *loop) paced(ctx context.Context, perSecond float64, mostCallers int) {
	ctx, cancel := l.bound(ctx)
	defer cancel()
	var all sync.WaitGroup
	began, end := time.Now(), l.end
	tickets, callers := make(chan time.Time), 0
	for i := 0.0; l.running(ctx); i++ {
		due := began.Add(time.Duration(i / perSecond * float64(time.Second)))
		if due.After(end) {
			break
		}
		if wait := time.Until(due); wait > 0 {
			time.Sleep(wait)
		}
		select {
		case tickets <- due:
			continue
		default:
		}
		if callers == mostCallers {
			tickets <- due
			continue
		}
		callers++
		all.Go(func() {
			for ok := true; ok; due, ok = <-tickets {
				l.once(ctx, due)
			}
		})
	}
	close(tickets)
	all.Wait()
}

func (l *loop) millis(percentile float64) float64 {
	return float64(l.latency.ValueAtPercentile(percentile)) / 1000
}

func (l *loop) describe(opsPerCall int) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	elapsed := time.Since(l.start)
	if elapsed <= 0 {
		return "warming up"
	}
	return fmt.Sprintf("%.0f s: %.0f operations/s, median %.1f ms, p99 %.1f ms, %d errors", elapsed.Seconds(),
		float64(l.latency.TotalCount())*float64(opsPerCall)/elapsed.Seconds(), l.millis(50), l.millis(99), l.errors)
}

// report passes on a line twice a second, until the returned function is called.
func report(progress func(line string), line func() string) (stop func()) {
	ticker, done := time.NewTicker(time.Second/2), make(chan struct{})
	go func() {
		for {
			select {
			case <-ticker.C:
				progress(line())
			case done <- struct{}{}:
				return
			}
		}
	}()
	return func() {
		ticker.Stop()
		<-done
	}
}
