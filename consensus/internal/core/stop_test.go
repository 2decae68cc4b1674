package core

import (
	"testing"

	"github.com/quorate-net/quorate/internal/vote"
)

func TestPenaltyGrowsToItsCapAndDecays(t *testing.T) {
	for _, c := range []struct{ last, served, want uint64 }{
		{32, 1, 64}, {2048, 1, 4096}, {4096, 1, 4096}, {4096, 2048, 2048}, {256, 1024, 256}, {4096, 1 << 40, 32},
	} {
		stop := &vote.Certificate{Statement: vote.Statement{Round: 5, Digest: stopBatchFor(c.last).Digest}}
		core := Core{incarnation: incarnation{[]*vote.Certificate{stop}, resumesAfter(stop)}}
		if got := Penalty(core.stopBatch(core.base + c.served).Digest); got != c.want {
			t.Errorf("after a penalty of %d and %d rounds of service it is %d, want %d", c.last, c.served, got, c.want)
		}
	}
}
