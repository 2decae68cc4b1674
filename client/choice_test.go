package client

import (
	"testing"
	"time"
)

// tryCalls makes calls at an interval, and returns the seat of each trial by the number of its call.
func tryCalls(calls int, interval time.Duration) map[int]int {
	// The first is the proposer, which has been timed.
	validators := []*node{{latency: latency{time.Second, time.Now()}}, {}, {}, {}}
	var chooser trials
	tried, now := map[int]int{}, time.Now()
	for call := range calls {
		now = now.Add(interval)
		if n := chooser.pick(now, validators); n != nil {
			n.latency = latency{time.Second, time.Now()}
			tried[call] = chooser.turn
		}
	}
	return tried
}

func TestALoneCallerOnLongLinksTimesEachNodeAndThenSeldomTakesADetour(t *testing.T) {
	tried := tryCalls(100, time.Second)
	if tried[0] != 1 || tried[1] != 2 || tried[2] != 3 {
		t.Errorf("the first calls did not time the other nodes: %v", tried)
	}
	if later := len(tried) - 3; later == 0 || later > 100/callsBetweenTrials {
		t.Errorf("%d of the later calls were trials", later)
	}
}

func TestManyCallersMakeOneTrialInAnInterval(t *testing.T) {
	if tried := tryCalls(1000, trialInterval/100); len(tried) != 10 {
		t.Errorf("%d trials in ten intervals", len(tried))
	}
}
