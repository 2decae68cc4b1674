package crowding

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
	for _, step := range [][2]time.Duration{{300, 0}, {340, 40}, {9000, 200}, {300, 0}} {
		if got := after(step[0] * time.Millisecond); got != step[1]*time.Millisecond {
			t.Errorf("at %d ms the delay is %v", step[0], got)
		}
	}
}
