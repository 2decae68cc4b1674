package client

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/p2p"
)

func TestASuccessorDisownsTheReceiptsOfBlocksThatItLeftOut(t *testing.T) {
	old := fixture.Genesis("poe", 4)
	survivor, lost := newTestNetwork(t, old), newTestNetwork(t, old)
	kept := survivor.verified(survivor.receipt(vote.CheckCommit))
	lost.receipt(vote.CheckCommit)
	leftOut := lost.verified(lost.receipt(vote.CheckCommit))

	successor := fixture.Genesis("poe", 2)
	end, err := survivor.EndChain(func(*membership.Roster) (membership.Roster, error) { return successor.FirstRoster(), nil })
	fixture.Must(t, err)
	end.Genesis, successor.Predecessor = old, end
	genesisJSON, err := textfile.FormatJSON(successor)
	fixture.Must(t, err)

	_, err = Verify(kept, genesisJSON)
	fixture.Must(t, err)
	if _, err := Verify(leftOut, genesisJSON); !errors.Is(err, ErrNotInLedger) {
		t.Errorf("the receipt of a block that was left out gives %v", err)
	}
}

func TestEveryWaitEndsOnceTheNetworkIsSuperseded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := fourValidators(t, new(atomic.Bool), nil)
		c.calls = map[sig.Hash]*call{}
		for _, gone := range c.nodes[:2] {
			gone.session, gone.problem = nil, p2p.ErrSuperseded
		}

		n := newTestNetwork(t, fixture.Genesis("poe", 4))
		_, writeErr := c.send(t.Context(), n.request(n.put("key")))
		for what, err := range map[string]error{
			"a write":           writeErr,
			"a query":           c.pause(t.Context(), 0),
			"connecting":        c.unreachable(),
			"a passed deadline": c.explain(context.DeadlineExceeded),
		} {
			if !errors.Is(err, ErrSuperseded) {
				t.Errorf("%s ends with %v", what, err)
			}
		}
	})
}
