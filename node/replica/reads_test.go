package replica

import (
	"errors"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node/replica/message"
	"github.com/quorate-net/quorate/node/votelog"
	"github.com/quorate-net/quorate/p2p"
)

// askedID returns the id of the last GetHeight that the replica has sent.
func (r *rig) askedID() (id uint64) {
	for _, s := range r.sent {
		m, err := r.Decoder().Decode(s.frame)
		fixture.Must(r.t, err)
		if question, asks := m.(message.GetHeight); asks {
			id = question.ID
		}
	}
	return id
}

func TestWhichHeightsConfirmARead(t *testing.T) {
	for name, c := range map[string]struct {
		edit      func(*rig, *message.Height)
		confirmed bool
	}{
		"one that is reached":        {func(*rig, *message.Height) {}, true},
		"one that is not reached":    {func(_ *rig, m *message.Height) { m.Height++ }, false},
		"one for an earlier read":    {func(_ *rig, m *message.Height) { m.ID-- }, false},
		"one of another epoch":       {func(_ *rig, m *message.Height) { m.Epoch++ }, false},
		"one of an epoch that ended": {func(r *rig, _ *message.Height) { r.hearOfTheEnd() }, false},
	} {
		r := newRig(t)
		read := r.BeginOwnRead()
		r.stepAt(today)
		answer := message.Height{ID: r.askedID()}
		r.Receive(today, peerA, answer)
		c.edit(r, &answer)
		r.Receive(today, peerB, answer)
		r.stepAt(today)
		if ended, err := read.Outcome(); ended != c.confirmed || err != nil {
			t.Errorf("%s: ended is %v, with %v", name, ended, err)
		}
	}
}

// hearOfTheEnd tells the replica that its epoch has ended, without giving it the blocks.
func (r *rig) hearOfTheEnd() {
	r.pass(membership.Change{Kind: membership.SetProtocol, Value: "pbft"})
	end := ledger.Handover{Anchor: r.past[len(r.past)-1].Anchor, Next: r.source.Epoch().Outline()}
	fixture.Must(r.t, r.cfg.Lineage.Extend(codec.Encode(end)))
}

func TestAReadDoesNotShareAnEarlierQuestion(t *testing.T) {
	r := newRig(t)
	first := r.BeginOwnRead()
	r.stepAt(today)
	second, answer := r.BeginOwnRead(), message.Height{ID: r.askedID()}
	r.Receive(today, peerA, answer)
	r.Receive(today, peerB, answer)
	r.stepAt(today)
	firstEnded, _ := first.Outcome()
	secondEnded, _ := second.Outcome()
	if !firstEnded || secondEnded {
		t.Errorf("ended: the first %v, the second %v", firstEnded, secondEnded)
	}
}

func TestWhoAnswersARead(t *testing.T) {
	for name, c := range map[string]struct {
		prepare func(*rig) *rig
		want    error
	}{
		"a validator":                    {func(r *rig) *rig { return r }, nil},
		"one whose ledger has gone back": {func(*rig) *rig { return withoutLedger(t) }, ErrNotVoting},
		"one that has lost its vote log": {func(r *rig) *rig {
			cfg := r.cfg
			cfg.Votes, cfg.RanBefore = votelog.MemDir{}, true
			r.restart(t, cfg)
			return r
		}, ErrNotVoting},
		"one whose epoch has ended": {func(r *rig) *rig {
			r.hearOfTheEnd()
			return r
		}, ErrNotVoting},
	} {
		r := c.prepare(newRig(t))
		r.Receive(today, peerA, message.GetHeight{})
		r.stepAt(today)
		_, err := r.BeginRead(today, sig.PublicKey{}, 1).Outcome()
		if answered := r.count("height") > 0; !errors.Is(err, c.want) || answered != (c.want == nil) {
			t.Errorf("%s: a client gets %v, and answering a peer is %v", name, err, answered)
		}
	}
}

func TestReadsCountAgainstTheRate(t *testing.T) {
	r := newRig(t)
	for _, want := range []error{nil, rpc.Throttled} {
		if _, err := r.BeginRead(today, r.put().Account, 100).Outcome(); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestANodeThatIsNoMemberCannotConfirmARead(t *testing.T) {
	r := newRig(t)
	cfg := r.cfg
	cfg.Self, cfg.Votes = fixture.Member("E").PeerID, votelog.MemDir{}
	r.restart(t, cfg)
	read := r.BeginOwnRead()
	r.stepAt(today)
	if _, err := read.Outcome(); !errors.Is(err, rpc.UnknownAccount) {
		t.Errorf("got %v", err)
	}
}

// A new barrier could cover later rounds, so under load the answer might never come.
func TestARepeatedQuestionKeepsItsBarrier(t *testing.T) {
	r := newRig(t)
	r.Receive(today, peerA, message.GetHeight{ID: 7})
	question := r.reads.questions.Of(r.peers.Get(peerA))
	first := question.barrier
	r.Receive(today, peerA, message.GetHeight{ID: 7})
	if question.barrier != first {
		t.Error("it has a new barrier")
	}
}

func TestWhenANodeCannotConfirmARead(t *testing.T) {
	r := newRig(t)
	r.traffic = map[peer.ID]p2p.Traffic{peerA: {FirstWire: true}}
	read := r.BeginOwnRead()
	r.stepAt(today)
	if _, err := read.Outcome(); !errors.Is(err, ErrMustOrder) || r.count("get-height") > 0 {
		t.Errorf("beside a validator of 0.1.0: got %v", err)
	}
}
