package sbft

import (
	"testing"

	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/vote"
)

func TestSharesOfACheckpointAreKeptOnlyInsideTheWindow(t *testing.T) {
	p := enginetest.New(t, Protocol.Name, 4)
	e := newEngine(p.Config(0, 5)).(*engine)
	for round, want := range map[uint64]bool{5: false, 6: true, 5 + core.Window: true, 6 + core.Window: false} {
		share := p.SignPartial(1, vote.Statement{Kind: vote.Checkpoint, Round: round})
		e.Receive(enginetest.Now, 1, core.Support{Partial: share})
		if kept := e.states[round] != nil; kept != want {
			t.Errorf("round %d: kept is %v", round, kept)
		}
	}
}
