package experiment

import (
	"os"
	"runtime"
	"runtime/debug"

	"github.com/quorate-net/quorate/lab/sim"
)

// The memory limits the runs at a time. A usual one holds up to 1 GB, and a large one several.
const (
	mostRunsAtOnce      = 4
	mostLargeRunsAtOnce = 2
)

// A run with this many instances holds up to 17 GB, so no other goes on beside it.
const hugeInstances = 100

// largeHeap keeps large runs within 20 GB. Without a limit, a heap grows to twice what is in use.
const largeHeap = 17 << 30

// TuneCollector fits the process's garbage collector to the runs. A GOMEMLIMIT of the user's stands.
func (r *Runner) TuneCollector() {
	switch {
	case !r.large:
		debug.SetGCPercent(200) // usual runs can spare the memory
	case os.Getenv("GOMEMLIMIT") == "":
		debug.SetMemoryLimit(largeHeap)
	}
}

func (r *Runner) runsAtOnce() int {
	if r.large {
		return min(runtime.GOMAXPROCS(0), mostLargeRunsAtOnce)
	}
	return min(runtime.GOMAXPROCS(0), mostRunsAtOnce)
}

func (r *Runner) measureInTurn(s sim.Setup) (sim.Measurement, error) {
	turn := r.memory.RLocker()
	if s.Instances >= hugeInstances {
		turn = &r.memory
	}
	turn.Lock()
	defer turn.Unlock()
	return r.measure(s)
}
