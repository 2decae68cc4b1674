package service

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// memoryGoal leaves room for the program's own pages within 256 MiB.
const memoryGoal = 200 << 20

// SpendMemoryOnSpeed is for a gateway, whose small heap would otherwise be collected many times a second.
func SpendMemoryOnSpeed() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(400)
	}
}

// limitMemory has the collector keep to the goal. The limit rises with a heap that
// needs more, where a fixed one would make the collector run without pause.
func limitMemory(ctx context.Context) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for os.Getenv("GOMEMLIMIT") == "" && ctx.Err() == nil {
		metrics.Read(live)
		debug.SetMemoryLimit(max(memoryGoal, int64(live[0].Value.Uint64())*5/4+24<<20))
		time.Sleep(time.Second / 4)
	}
}
