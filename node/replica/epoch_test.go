package replica

import (
	"testing"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node/replica/message"
)

// A request is routed to the last seat. The next epoch has one seat fewer, and its first block
// brings that request before the routes are renewed.
func TestARouteMayOutliveItsSeat(t *testing.T) {
	for _, protocol := range []string{"rcc", "pvp"} {
		t.Run(protocol, func(t *testing.T) {
			r := newRigUnder(t, protocol)
			r.stepAt(today)
			req := r.put()
			r.Receive(today, peerB, message.Forward{Request: req})
			r.pass(membership.Change{Kind: membership.RemoveMember, Name: "A"})
			second := r.source.Epoch()
			r.commitAt(today, req)
			// The rig certifies as PoE does.
			proof := &r.past[1].Proof
			statement := proof.Cert.Statement
			statement.Kind = r.Decoder().Protocol.Proofs[0]
			proof.Cert = fixture.Certify(second, statement)

			r.Receive(today, peerB, message.Blocks{Height: 2, Blocks: r.past[:1]})
			r.stepAt(today)
			next, err := r.Decoder().Decode(codec.Encode(message.Blocks{Height: 2, Blocks: r.past[1:]}))
			fixture.Must(t, err)
			r.Receive(today, peerB, next)
			if height := r.ledger.Committed().Height; height != 2 {
				t.Errorf("it has committed %d blocks", height)
			}
		})
	}
}

// What it had still to send would pass for the new engine's.
func TestAnOldEnginesOutputIsNotSent(t *testing.T) {
	r := newRig(t)
	r.stepAt(today)
	r.pass(membership.Change{Kind: membership.RemoveMember, Name: "A"})
	r.Receive(today, peerB, message.Blocks{Height: 1, Blocks: r.past})
	r.out.Send(consensus.Everyone, message.GetManifest{})
	fixture.Must(t, r.beginEpoch())
	r.sent = nil
	r.flush(today)
	if r.epoch.Number != 1 || len(r.sent) > 0 {
		t.Errorf("in epoch %d, it has sent %d frames", r.epoch.Number, len(r.sent))
	}
}
