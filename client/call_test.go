package client

import (
	"errors"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// waitingCall is a client with one open call, which the test answers as any node.
type waitingCall struct {
	*call
	client *Client
	req    *request.Request
}

// begin opens a call of a client that knows a lineage.
func (n *testNetwork) begin(known *network) *waitingCall {
	req := n.request(n.put("balance"))
	k := &call{done: make(chan struct{}), evidence: rpc.NewCall(req, known.lineage)}
	return &waitingCall{k, &Client{network: known, calls: map[sig.Hash]*call{req.ID: k}}, req}
}

// invent executes the call's request on a ledger of its own.
func (n *testNetwork) invent(k *waitingCall) ledger.Outcome {
	b := newTestNetwork(n.t, n.genesis).commit(k.req)
	return b.Outcome(b.Records[0])
}

func answerOf(epoch *membership.Epoch, seat int, kind vote.Kind, outcome ledger.Outcome) (peer.ID, rpc.Answer) {
	m := epoch.Validators[seat]
	st := vote.Statement{Kind: kind, Instance: epoch.Committee.ClusterOf(seat), Digest: outcome.Header.Hash()}
	return m.PeerID, rpc.Answer{Outcome: outcome, Epoch: epoch.Number, Vote: epoch.Committee.Sign(fixture.Key("validator", m.Name), seat, st)}
}

// answer reports whether the votes of the seats prove the outcome.
func (k *waitingCall) answer(epoch *membership.Epoch, kind vote.Kind, outcome ledger.Outcome, seats ...int) bool {
	for _, seat := range seats {
		_ = k.client.onAnswer(answerOf(epoch, seat, kind, outcome))
	}
	return k.proven != nil
}

func TestKeysOfAnEndedEpochProveNothingToAClient(t *testing.T) {
	for _, kind := range []vote.Kind{vote.Seal, vote.CheckCommit} {
		n := newTestNetwork(t, fixture.Genesis("poe", 4))
		founders, early := n.Epoch(), n.begin(n.network)
		for _, name := range []string{"E", "F", "G"} {
			n.addValidator(name)
		}
		informed, fresh := n.begin(n.network), n.begin(networkOf(t, n.genesis))
		if informed.answer(founders, kind, n.invent(informed), 0, 1, 2, 3) {
			t.Errorf("a client that knows today's validators believes the founders' %s votes", kind)
		}
		if fresh.answer(founders, kind, n.invent(fresh), 0, 1) {
			t.Errorf("a client that knows only the genesis believes two %s votes", kind)
		}
		if !early.answer(founders, kind, n.invent(early), 0, 1, 2) {
			t.Errorf("a call that began in epoch 0 does not take its %s votes", kind)
		}
		if !informed.answer(n.Epoch(), kind, n.invent(informed), 0, 1, 2, 3, 4) {
			t.Errorf("a client does not believe today's %s votes", kind)
		}
	}
}

func TestAnotherRegionProvesNothingToAClient(t *testing.T) {
	n := newTestNetwork(t, fixture.Genesis(membership.Regional, 4, 1))
	k := n.begin(n.network)
	outcome := n.invent(k)
	k.client.onRefusal(&node{id: n.Epoch().Validators[4].PeerID}, rpc.Refusal{Request: k.req.ID, Reason: rpc.Expired})
	if k.answer(n.Epoch(), vote.Seal, outcome, 4) || k.over() {
		t.Error("the one validator of another region is believed")
	}
	if !k.answer(n.Epoch(), vote.Seal, outcome, 0, 1, 2) {
		t.Error("the client's own region is not believed")
	}
}

func TestAnswersWithOneFieldWrongAreRefused(t *testing.T) {
	n := newTestNetwork(t, fixture.Genesis("poe", 4))
	resigned := func(kind vote.Kind, edit func(*ledger.Outcome)) func(*peer.ID, *rpc.Answer) {
		return func(_ *peer.ID, m *rpc.Answer) {
			edit(&m.Outcome)
			_, *m = answerOf(n.Epoch(), 0, kind, m.Outcome)
		}
	}
	for what, edit := range map[string]func(*peer.ID, *rpc.Answer){
		"another's vote":        func(from *peer.ID, _ *rpc.Answer) { *from = n.Epoch().Validators[1].PeerID },
		"an unknown epoch":      func(_ *peer.ID, m *rpc.Answer) { m.Epoch++ },
		"a bad signature":       func(_ *peer.ID, m *rpc.Answer) { m.Vote.Sig[0]++ },
		"another block's vote":  func(_ *peer.ID, m *rpc.Answer) { m.Outcome.Header.Height++ },
		"another result":        func(_ *peer.ID, m *rpc.Answer) { m.Outcome.Results = []ledger.Result{{Code: "invented"}} },
		"no result":             func(_ *peer.ID, m *rpc.Answer) { m.Outcome.Results = nil },
		"a result too many":     func(_ *peer.ID, m *rpc.Answer) { m.Outcome.Results = append(m.Outcome.Results, ledger.Result{}) },
		"a prepare":             resigned(vote.Prepare, func(*ledger.Outcome) {}),
		"a later epoch's block": resigned(vote.Seal, func(o *ledger.Outcome) { o.Header.Epoch++ }),
	} {
		k := n.begin(n.network)
		from, m := answerOf(n.Epoch(), 0, vote.Seal, n.invent(k))
		edit(&from, &m)
		if k.client.onAnswer(from, m) == nil {
			t.Errorf("an answer with %s passes", what)
		}
	}
}

func TestAnswersThatAreOfNoUseChangeNothing(t *testing.T) {
	n := newTestNetwork(t, fixture.Genesis("poe", 4))
	k := n.begin(n.network)
	outcome := n.invent(k)
	from, m := answerOf(n.Epoch(), 0, vote.Seal, outcome)
	m.Primary = 4
	hinted := &node{id: from}
	k.client.notePrimary(hinted, m)
	fixture.Must(t, k.client.onAnswer(from, m))
	m.Outcome.Request[0]++
	fixture.Must(t, k.client.onAnswer(from, m))
	k.client.onRefusal(&node{id: from}, rpc.Refusal{Request: m.Outcome.Request, Reason: rpc.Expired})
	k.answer(n.Epoch(), vote.Seal, outcome, 1, 2, 3)
	for _, validator := range n.Epoch().Validators {
		k.client.onRefusal(&node{id: validator.PeerID}, rpc.Refusal{Request: k.req.ID, Reason: rpc.Expired})
	}
	if k.proven == nil || k.err != nil || hinted.primary != "" {
		t.Errorf("the call ends with %v, error %v, and the hint %q", k.proven, k.err, hinted.primary)
	}
}

func TestOnlyAQuorumWithOneReasonRefusesForGood(t *testing.T) {
	n := newTestNetwork(t, fixture.Genesis("poe", 4))
	for _, test := range []struct {
		reasons []rpc.Reason
		want    error
	}{
		{[]rpc.Reason{rpc.Expired, rpc.Expired}, nil},
		{[]rpc.Reason{rpc.TooFarAhead, rpc.TooFarAhead, rpc.Expired}, nil},
		{[]rpc.Reason{rpc.Full, rpc.Full, rpc.Full, rpc.Full}, nil},
		{[]rpc.Reason{rpc.Expired, rpc.Full, rpc.Expired, rpc.Expired}, refusal{rpc.Expired}},
	} {
		k := n.begin(n.network)
		for seat, reason := range test.reasons {
			k.client.onRefusal(&node{id: n.Epoch().Validators[seat].PeerID}, rpc.Refusal{Request: k.req.ID, Reason: reason})
		}
		if !errors.Is(k.err, test.want) {
			t.Errorf("the refusals %v give %v", test.reasons, k.err)
		}
	}
}

func TestRelayedSealsCountOnlyIfTheyAreGenuine(t *testing.T) {
	n := newTestNetwork(t, fixture.Genesis("poe", 4))
	k := n.begin(n.network)
	outcome := n.invent(k)
	relay := func(seat int, edit func(*rpc.Answer)) {
		_, m := answerOf(n.Epoch(), seat, vote.Seal, outcome)
		edit(&m)
		k.client.onRelayed(m)
	}
	relay(0, func(*rpc.Answer) {})
	relay(1, func(*rpc.Answer) {})
	relay(1, func(*rpc.Answer) {})
	relay(1, func(m *rpc.Answer) { m.Vote.Signer = 2 })
	relay(2, func(m *rpc.Answer) { m.Vote.Signer = 4 })
	relay(2, func(m *rpc.Answer) { m.Epoch++ })
	if k.over() {
		t.Fatal("the seals of two validators have ended the call")
	}
	relay(2, func(*rpc.Answer) {})
	if k.proven == nil {
		t.Error("the seals of three validators prove nothing")
	}
}
