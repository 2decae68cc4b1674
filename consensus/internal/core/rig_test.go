package core

import (
	"testing"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership/fixture"
)

// backup is the seat that leads none of the first three views.
const backup = 3

// rig is one replica of four, in instance 0.
type rig struct {
	peers
	core *Core
}

func newRig(t *testing.T, protocol string, v Rules, seat int) rig {
	p := newPeers(t, protocol)
	return rig{p, New(p.Config(seat, 0), v, 0, 0, nil)}
}

// deliver decodes each message, so that a test shows only what a peer could send.
func (r rig) deliver(messages ...consensus.Message) {
	r.T.Helper()
	for _, m := range messages {
		decoded, err := r.core.Decode(r.Epoch, codec.Encode(m))
		fixture.Must(r.T, err)
		r.core.Receive(enginetest.Now, 1, decoded)
		r.core.Agree(enginetest.Now)
	}
}

// deliverQuorum delivers the votes of seats 0, 1 and 2.
func (r rig) deliverQuorum(st vote.Statement) {
	for seat := range 3 {
		r.deliver(voteMessage{r.Sign(seat, st)})
	}
}

// leaveFor makes the replica await the start of a view.
func (r rig) leaveFor(view uint64) {
	r.deliverQuorum(vote.Statement{Kind: vote.Failure, View: view - 1})
}
