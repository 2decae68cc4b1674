package replica

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node/replica/message"
)

func TestABlockThatExecutesDifferentlyStopsTheReplica(t *testing.T) {
	r := newRig(t, puts(t, 1)...)
	r.past[0].Header.Writes[0]++
	r.Receive(today, peerA, message.Blocks{Height: 1, Blocks: r.past})
	if _, err := r.Step(today); !strings.Contains(fmt.Sprint(err), "application differs") {
		t.Errorf("got %v", err)
	}
}

func TestAStoppedReplicaTakesNothingIn(t *testing.T) {
	r := newRig(t, puts(t, 1)...)
	broken := errors.New("the disk is broken")
	r.stopOn(broken)
	r.Receive(today, peerA, message.Blocks{Height: 1, Blocks: r.past})
	r.Receive(today, peerA, message.GetHeight{ID: 7})
	if r.height() > 0 || r.reads.questions.Of(r.peers.Get(peerA)).barrier != nil {
		t.Error("it has acted on a message")
	}
	if _, err := r.Submit(today, r.put()); !errors.Is(err, broken) {
		t.Errorf("a request gives %v", err)
	}
}

func TestNoBlockIsTakenPastTheKnownEndOfItsEpoch(t *testing.T) {
	r, fork := newRig(t), newRig(t, puts(t, 1)...)
	r.pass(membership.Change{Kind: membership.SetProtocol, Value: "pbft"})
	end := ledger.Handover{Anchor: r.past[0].Anchor, Next: r.source.Epoch().Outline()}
	fixture.Must(t, r.cfg.Lineage.Extend(codec.Encode(end)))
	r.Receive(today, peerA, message.Blocks{Height: 1, Blocks: fork.past})
	if height := r.ledger.Committed().Height; height != 0 {
		t.Errorf("it is at block %d of another history", height)
	}
}

func TestAnAnswerThatWasNotAskedForEndsNoWait(t *testing.T) {
	r := newRig(t)
	r.hearAll(today, message.Heartbeat{Height: 100, Voting: true})
	r.stepAt(today)
	now := today.Add(time.Second / 2)
	for _, from := range []peer.ID{peerB, peerC} {
		r.stepAt(now)
		r.Receive(now, from, message.Blocks{Height: 100})
	}
	r.stepAt(now)
	if asked := r.count("get-blocks"); asked != 1 {
		t.Errorf("it asked %d times", asked)
	}
}
