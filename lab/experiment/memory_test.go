package experiment

import (
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/quorate-net/quorate/lab/sim"
)

func TestNothingRunsBesideAHugeRun(t *testing.T) {
	var underWay atomic.Int32
	r := NewRunner(true)
	r.measure = func(s sim.Setup) (sim.Measurement, error) {
		underWay.Add(1)
		defer underWay.Add(-1)
		for range 100 {
			runtime.Gosched()
			if others := underWay.Load() - 1; others > 0 && s.Instances == 128 {
				t.Errorf("%d runs went on beside a huge one", others)
				break
			}
		}
		return sim.Measurement{}, nil
	}

	var runs sync.WaitGroup
	for range 20 {
		for _, instances := range []int{128, 1, 64} {
			runs.Go(func() { _, _ = r.measureInTurn(sim.Setup{Instances: instances}) })
		}
	}
	runs.Wait()
}

func TestLargeRunsLimitTheHeapUnlessTheUserHas(t *testing.T) {
	const usersLimit = 40 << 30
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(usersLimit))
	limit := func() int64 { return debug.SetMemoryLimit(-1) }

	t.Setenv("GOMEMLIMIT", "40GiB")
	NewRunner(true).TuneCollector()
	if limit() != usersLimit {
		t.Errorf("the user's limit became %d bytes", limit())
	}

	t.Setenv("GOMEMLIMIT", "")
	NewRunner(true).TuneCollector()
	if limit() >= 20e9 {
		t.Errorf("the heap may grow to %d bytes, and the manual says 20 GB", limit())
	}
}
