package rcc

import (
	"testing"

	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/consensus/internal/merge"
	"github.com/quorate-net/quorate/consensus/pbft"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

func TestPenaltyGrowsToItsCapAndDecays(t *testing.T) {
	for _, c := range []struct{ last, served, want uint64 }{
		{32, 1, 64}, {2048, 1, 4096}, {4096, 1, 4096}, {4096, 2048, 2048}, {256, 1024, 256}, {4096, 1 << 40, 32},
	} {
		if got := nextPenalty(c.last, c.served); got != c.want {
			t.Errorf("after a penalty of %d and %d rounds of service it is %d, want %d", c.last, c.served, got, c.want)
		}
	}
}

func TestAnEarlierStopIsKeptOnlyWhileItSkipsRounds(t *testing.T) {
	for floor, want := range map[uint64]int{minPenalty: 2, minPenalty + 1: 1} {
		p := enginetest.New(t, Protocol.Name, 4)
		cfg := p.Config(3, 0)
		in := newInstance(cfg, withStops(pbft.Rules), 0, merge.New(cfg, nil))
		learnStop := func(incarnation, round uint64) {
			in.Learn(p.Certify(vote.Statement{Kind: vote.Commit, View: vote.FirstView(incarnation) + 1, Round: round, Digest: request.Skip(minPenalty).Digest}))
		}
		in.Advance(floor, nil)
		learnStop(1, 100)
		learnStop(1, 100)
		learnStop(0, 1)
		if got := len(in.agenda.stops); got != want {
			t.Errorf("at floor %d it keeps %d stops, want %d", floor, got, want)
		}
		if in.Incarnation() != 2 || in.Base() != 100+minPenalty {
			t.Errorf("it went back to incarnation %d, after round %d", in.Incarnation(), in.Base())
		}
	}
}
