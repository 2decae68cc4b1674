package queueing

import (
	"testing"
	"time"
)

func TestLoadCountsAndDistanceDoesNot(t *testing.T) {
	var g Gauge
	after := func(took time.Duration) time.Duration {
		for range 40 {
			g.Observe(took)
		}
		return g.Delay().Round(time.Millisecond)
	}
	for _, step := range [][2]int{{300, 0}, {340, 40}, {9000, 200}, {300, 0}} {
		if got := after(time.Duration(step[0]) * time.Millisecond); got.Milliseconds() != int64(step[1]) {
			t.Errorf("at %d ms the delay is %v", step[0], got)
		}
	}
}
