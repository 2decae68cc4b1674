package rcc

import (
	"fmt"
	"slices"
	"testing"

	"github.com/quorate-net/quorate/consensus/internal/merge"
	"github.com/quorate-net/quorate/internal/request"
)

func orderOf(instances int, seed int64) (order []uint16) {
	entries := make([]merge.Entry, instances)
	for i := range entries {
		entries[i] = merge.Entry{Instance: uint16(i), Batch: request.NewBatch(seed*int64(i+1), nil)}
	}
	shuffle(entries)
	for _, e := range entries {
		order = append(order, e.Instance)
	}
	return order
}

// The paper's h mod (k!−1) divides by zero at 1, and overflows at 21.
func TestShuffleIsAPermutationOfAnySize(t *testing.T) {
	for _, k := range []int{0, 1, 2, 21, 256} {
		order := orderOf(k, 7)
		if sorted := slices.Compact(slices.Sorted(slices.Values(order))); len(sorted) != k || k > 20 && slices.IsSorted(order) {
			t.Errorf("%d instances are ordered %v", k, order)
		}
	}
}

// It would also never give the last of the k! orders.
func TestShuffleGivesEveryOrderAlike(t *testing.T) {
	counts := map[string]int{}
	for seed := range int64(6000) {
		counts[fmt.Sprint(orderOf(3, seed))]++
	}
	for order, count := range counts {
		if len(counts) != 6 || count < 880 || count > 1120 {
			t.Errorf("%s came %d times in 6000, among %d orders", order, count, len(counts))
		}
	}
}
