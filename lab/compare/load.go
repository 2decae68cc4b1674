package main

import (
	"context"
	cryptorand "crypto/rand"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	smallValue = 32
	largeValue = 4 << 10
	putsPerTxn = 100
	// settleTime lets a cluster finish writing what one load has left, before it is measured again.
	settleTime = 2500 * time.Millisecond
)

// load is a number of callers, each of which makes its next call when the last has returned.
type load struct {
	name    string
	callers int
	// puts is the number in each transaction, or zero for reads.
	puts       int
	valueBytes int
}

var loads = []load{
	{name: "a lone write", callers: 1, puts: 1, valueBytes: smallValue},
	{name: "a lone read", callers: 1},
	{name: "16 writers", callers: 16, puts: 1, valueBytes: smallValue},
	{name: "256 writers", callers: 256, puts: 1, valueBytes: smallValue},
	{name: "256 readers", callers: 256},
	{name: "64 writers, 100 puts in a transaction", callers: 64, puts: putsPerTxn, valueBytes: smallValue},
	{name: "64 writers of 4 KiB", callers: 64, puts: 1, valueBytes: largeValue},
}

func (l load) isLarge() bool { return l.valueBytes == largeValue }

func keyName(i int) string { return fmt.Sprintf("key%08d", i) }

func randomValue(size int) []byte {
	value := make([]byte, size)
	_, _ = cryptorand.Read(value) // it never fails
	return value
}

func storeKeys(ctx context.Context, c cluster, count int) error {
	const callers = 64
	var next atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	for range callers {
		group.Go(func() error {
			for {
				first := int(next.Add(putsPerTxn)) - putsPerTxn
				if first >= count {
					return nil
				}
				var keys []string
				for i := first; i < min(first+putsPerTxn, count); i++ {
					keys = append(keys, keyName(i))
				}
				if err := c.put(ctx, keys, randomValue(smallValue)); err != nil {
					return err
				}
			}
		})
	}
	err := group.Wait()
	time.Sleep(settleTime)
	return err
}

// call picks its keys uniformly. They must differ, as etcd refuses a key that is put twice.
func (l load) call(ctx context.Context, c cluster, keyCount int) error {
	if l.puts == 0 {
		return c.get(ctx, keyName(rand.IntN(keyCount)))
	}
	chosen, keys := make([]int, 0, l.puts), make([]string, 0, l.puts)
	for len(keys) < l.puts {
		if i := rand.IntN(keyCount); !slices.Contains(chosen, i) {
			chosen, keys = append(chosen, i), append(keys, keyName(i))
		}
	}
	return c.put(ctx, keys, randomValue(l.valueBytes))
}

func (l load) measure(ctx context.Context, c cluster, o options) (m measurement, err error) {
	before, began := usageOf(c.servers()), time.Now()
	latencies := make([][]time.Duration, l.callers)
	group, ctx := errgroup.WithContext(ctx)
	for caller := range l.callers {
		group.Go(func() error {
			for start := time.Now(); start.Sub(began) < o.duration; start = time.Now() {
				if err := l.call(ctx, c, o.keys); err != nil {
					return err
				}
				latencies[caller] = append(latencies[caller], time.Since(start))
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return m, err
	}
	took := time.Since(began)
	if l.puts > 0 {
		time.Sleep(settleTime)
	}

	all, after := slices.Concat(latencies...), usageOf(c.servers())
	if len(all) == 0 {
		return m, fmt.Errorf("no call began within %v", o.duration)
	}
	slices.Sort(all)
	operations := float64(len(all) * max(l.puts, 1))
	m = measurement{rate: operations / took.Seconds(), median: all[len(all)/2], peakMemory: after.peakMemory}
	if l.isLarge() {
		m.written = (after.written - before.written) / (operations * largeValue)
		m.kept = (after.kept - before.kept) / (operations * largeValue)
	}
	return m, nil
}
