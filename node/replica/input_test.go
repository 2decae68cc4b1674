package replica

import (
	"errors"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node/replica/internal/pool"
	"github.com/quorate-net/quorate/node/replica/message"
)

func TestWhichFramesAreDecoded(t *testing.T) {
	r := newRig(t, puts(t, 1)...)
	block := func(edit func(*ledger.Sealed)) []byte {
		sealed := r.past[0]
		edit(&sealed)
		return codec.Encode(message.Blocks{Height: 1, Blocks: []ledger.Sealed{sealed}})
	}
	for _, frame := range [][]byte{codec.Encode(message.Forward{Request: r.put()}), block(func(*ledger.Sealed) {})} {
		_, err := r.Decoder().Decode(frame)
		fixture.Must(t, err)
	}
	for name, frame := range map[string][]byte{
		"an unknown kind":      {0xff},
		"a byte too many":      append(codec.Encode(message.GetManifest{}), 0),
		"a padded request":     append(codec.Encode(message.Forward{Request: r.put()}), 0),
		"a forged request":     codec.Encode(message.Forward{Request: fixture.Request(t, sig.Hash{}, 1, 1, nil)}),
		"an uncertified block": block(func(s *ledger.Sealed) { s.Proof.Cert.Shares = nil }),
		"another protocol's certificate": block(func(s *ledger.Sealed) {
			s.Proof.Cert = fixture.Certify(r.epoch, vote.Statement{Kind: vote.Checkpoint, Round: 1, Digest: s.Header.Hash()})
		}),
	} {
		if _, err := r.Decoder().Decode(frame); err == nil {
			t.Errorf("a frame with %s is decoded", name)
		}
	}
}

func TestWhichRequestsAreRefused(t *testing.T) {
	r := newRig(t, puts(t, 1)...)
	r.catchUpAt(t, today)
	for want, req := range map[rpc.Reason]*request.Request{
		rpc.TooFarAhead:    r.request(today.Add(2*request.MaxLifetime), nil),
		rpc.Expired:        r.request(today.Add(-time.Minute), nil),
		rpc.UnknownAccount: r.action("stranger", membership.Action{Verb: membership.Checkpoint}),
	} {
		if _, err := r.Submit(today, req); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	var err error
	for range 1 + pool.SourceRoom/request.MaxSize {
		_, err = r.Submit(today, r.request(today, make([]byte, request.MaxTxnSize)))
	}
	if !errors.Is(err, rpc.Full) {
		t.Errorf("past the pool's room: got %v", err)
	}
}

// listener is an engine that counts what it is given.
type listener struct {
	consensus.Engine
	heard int
}

func (l *listener) Receive(time.Time, int, consensus.Message) { l.heard++ }

func TestWhoseMessagesReachTheEngine(t *testing.T) {
	for name, c := range map[string]struct {
		from  peer.ID
		epoch uint64
		heard int
	}{
		"a validator's":       {peerA, 0, 1},
		"another epoch's":     {peerA, 1, 0},
		"a stranger's":        {fixture.Member("Z").PeerID, 0, 0},
		"one in its own name": {fixture.Member("D").PeerID, 0, 0},
	} {
		r := newRig(t)
		engine := &listener{Engine: r.engine}
		r.engine = engine
		r.Receive(today, c.from, message.EngineMessage{Epoch: c.epoch, Message: message.GetManifest{}})
		if engine.heard != c.heard {
			t.Errorf("%s: heard %d times", name, engine.heard)
		}
	}
}

// Such frames are verified on the loop, so a liar must not be able to keep it busy with them.
func TestAfterAnInvalidEarlyFrameItsSenderIsNotHeard(t *testing.T) {
	r := newRig(t)
	r.Receive(today, peerA, message.OtherEpoch{Epoch: 0, Frame: []byte{0xff}})
	for from, heard := range map[peer.ID]bool{peerA: false, peerB: true} {
		req := r.put()
		r.Receive(today, from, message.OtherEpoch{Epoch: 0, Frame: codec.Encode(message.Forward{Request: req})})
		if r.Pending(req.ID) != heard {
			t.Errorf("%s: heard is %v", from, !heard)
		}
	}
}

func TestInputWithinAnEpochRebuildsNoListOfPeers(t *testing.T) {
	r := newRig(t)
	before := &r.peers.All()[0]
	r.Receive(today, peerA, message.Heartbeat{})
	if &r.peers.All()[0] != before {
		t.Error("it has a new list")
	}
}

func TestWhoTakesOverARequestThatIsAwayOrProposed(t *testing.T) {
	away := func() (*rig, *request.Request) {
		r := newRigUnder(t, "pvp")
		r.stepAt(today)
		req := r.put()
		for r.epoch.Home(req) == r.seat {
			req = r.put()
		}
		_, err := r.Submit(today, req)
		fixture.Must(t, err)
		return r, req
	}
	requireWaiting := func(r *rig, after string, want bool) {
		if waiting := r.pool.Waiting() > 0; waiting != want {
			t.Errorf("after %s, waiting is %v", after, waiting)
		}
	}
	r, req := away()
	_, _ = r.Submit(today, req)
	requireWaiting(r, "its client's retry", false)
	r.Receive(today, peerA, message.Forward{Request: req})
	requireWaiting(r, "a peer has handed it over", true)
	r.pool.Take(today, 1)
	r.Receive(today, peerB, message.Forward{Request: req})
	requireWaiting(r, "it was proposed", false)

	r, req = away()
	r.engine = nil
	r.Receive(today, peerA, message.Forward{Request: req})
	requireWaiting(r, "it was handed to one that does not vote", false)
}

func TestOneHeartbeatCannotNameAnObserversPrimary(t *testing.T) {
	r := newRig(t)
	r.engine = nil
	r.hearAll(today, message.Heartbeat{View: 2, Primary: 2, Voting: true})
	r.Receive(today, peerB, message.Heartbeat{View: 2, Primary: 1, Voting: true})
	if primary := r.Status(today).Primary; primary != 2 {
		t.Errorf("it takes seat %d for the primary", primary)
	}
}
