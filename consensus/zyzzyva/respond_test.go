package zyzzyva

import (
	"testing"

	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/vote"
)

func TestResponsesAreKeptOnlyInsideTheWindow(t *testing.T) {
	p := enginetest.New(t, Protocol.Name, 4)
	e := newEngine(p.Config(0, 0)).(*engine)
	for round, want := range map[uint64]bool{0: false, 1: true, core.Window: true, core.Window + 1: false} {
		e.Receive(enginetest.Now, 1, response{p.Sign(1, vote.Statement{Kind: vote.Response, Round: round})})
		if kept := e.responses[round] != nil; kept != want {
			t.Errorf("round %d: kept is %v", round, kept)
		}
	}
}
