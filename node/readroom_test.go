package node

import (
	"slices"
	"testing"

	"github.com/quorate-net/quorate/internal/sig"
)

func TestOneAccountCannotTakeAllRoomForReads(t *testing.T) {
	load := newReadLoad()
	fill := func(account sig.PublicKey) (reads int) {
		for load.enter(account, 0) {
			reads++
		}
		return reads
	}
	var admitted []int
	for i := range byte(5) {
		admitted = append(admitted, fill(sig.PublicKey{i}))
	}
	load.leave(sig.PublicKey{0}, 0)
	admitted = append(admitted, fill(sig.PublicKey{9}))
	if want := []int{1024, 1024, 1024, 1024, 0, 1}; !slices.Equal(admitted, want) {
		t.Errorf("it admits %v", admitted)
	}
}
