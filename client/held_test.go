package client

import (
	"errors"
	"testing"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership/fixture"
)

func TestWhichAnswersAreNoPage(t *testing.T) {
	oneResult := codec.Encode(rpc.ReadAnswer{Results: make([]ledger.Result, 1)})
	for name, body := range map[string][]byte{
		"that the state is gone":   []byte(rpc.Pruned),
		"one with a byte too many": append(oneResult, 0),
		"one without a result":     codec.Encode(rpc.ReadAnswer{}),
	} {
		if _, err := heldPage(body); !errors.Is(err, ErrNotHeld) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestAMalformedAnswerToAReadIsNoAnswer(t *testing.T) {
	body := codec.Encode(rpc.ReadAnswer{Height: 1})
	if readAnswerIn(rpc.Reply{Body: body}) == nil {
		t.Error("a good answer is refused")
	}
	if readAnswerIn(rpc.Reply{Body: append(body, 0)}) != nil {
		t.Error("one with a byte too many counts")
	}
}

func TestAStateThatNobodyServesIsNotHeld(t *testing.T) {
	n := newTestNetwork(t, fixture.Genesis("poe", 4))
	c := n.begin(n.network).client
	c.ctx, c.queries = t.Context(), map[uint64]*query{}
	held := &Held{client: c}
	if err := held.requireServed(t.Context()); !errors.Is(err, ErrNotHeld) {
		t.Errorf("got %v", err)
	}
}
