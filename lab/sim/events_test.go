package sim

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestEventsComeInOrderOfTimeAndThenOfScheduling(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var queue events
	var waiting []event
	for id := range uint64(3000) {
		if len(waiting) == 0 || rng.IntN(5) < 3 {
			e := event{at: time.Duration(rng.IntN(20)), id: id}
			queue.push(e)
			waiting = append(waiting, e)
			continue
		}
		slices.SortStableFunc(waiting, func(a, b event) int { return cmp.Compare(a.at, b.at) })
		if got := queue.pop(); got.id != waiting[0].id {
			t.Fatalf("event %d came before %d", got.id, waiting[0].id)
		}
		waiting = waiting[1:]
	}
}
