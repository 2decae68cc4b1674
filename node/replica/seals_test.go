package replica

import (
	"testing"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/node/replica/message"
)

// committedCall returns a rig that has committed one request, and the question for its seals.
func committedCall(t *testing.T) (*rig, message.GetSeal) {
	r := newRig(t, puts(t, 1)...)
	r.catchUpAt(t, today)
	req := r.past[0].Batch.Requests[0]
	return r, message.GetSeal{Client: rpc.Client{Account: req.Account}, Request: req.ID}
}

func TestWhoIsGivenASeal(t *testing.T) {
	for name, c := range map[string]struct {
		edit  func(*rig, *message.GetSeal)
		seals int
	}{
		"the request's account":     {func(*rig, *message.GetSeal) {}, 1},
		"another account":           {func(_ *rig, m *message.GetSeal) { m.Client.Account[0]++ }, 0},
		"one of an unknown request": {func(_ *rig, m *message.GetSeal) { m.Request[0]++ }, 0},
		"one that asks an observer": {func(r *rig, _ *message.GetSeal) { r.key = nil }, 0},
		"one over its allowance":    {func(r *rig, _ *message.GetSeal) { r.peers.Get(peerA).Allowance.Spend(today, 1<<30) }, 0},
	} {
		r, question := committedCall(t)
		c.edit(r, &question)
		r.Receive(today, peerA, question)
		r.requireSent("seal", c.seals, "to "+name)
	}
}

func TestASealFromALargeBlockCostsMore(t *testing.T) {
	r := newRig(t)
	var requests []*request.Request
	for range 1025 {
		requests = append(requests, r.put())
	}
	r.commitAt(today, requests...)
	r.catchUpAt(t, today)
	// The last request has the shortest path, and needs the same tree.
	last := requests[len(requests)-1]
	for range 200 {
		r.Receive(today, peerA, message.GetSeal{Client: rpc.Client{Account: last.Account}, Request: last.ID})
	}
	if seals := r.count("seal"); seals == 0 || seals > 64 {
		t.Errorf("it has made %d seals at once", seals)
	}
}

func TestWhichSealsAreRelayed(t *testing.T) {
	for name, c := range map[string]struct {
		edit    func(*rig, *message.GetSeal)
		relayed bool
	}{
		"one for a connected client": {func(*rig, *message.GetSeal) {}, true},
		"one for a client that left": {func(r *rig, _ *message.GetSeal) { r.connected = false }, false},
		"one for another account":    {func(_ *rig, m *message.GetSeal) { m.Client.Account[0]++ }, false},
		"one over the allowance":     {func(r *rig, _ *message.GetSeal) { r.peers.Get(peerA).Allowance.Spend(today, 1<<30) }, false},
	} {
		r, question := committedCall(t)
		r.connected = true
		c.edit(r, &question)
		r.Receive(today, peerA, message.Seal{GetSeal: question})
		if relayed := r.answer > 0; relayed != c.relayed {
			t.Errorf("%s: relayed is %v", name, relayed)
		}
	}
}

func TestARecallTellsOnlyOfTheCallersOwnRequests(t *testing.T) {
	r, call := committedCall(t)
	waiting := r.put()
	r.Receive(today, peerA, message.Forward{Request: waiting})
	for _, id := range []sig.Hash{call.Request, waiting.ID} {
		if r.Recall(today, rpc.Client{}, rpc.RequestQuery{Request: id, Gather: true}) || r.answer > 0 {
			t.Error("another account is told of a request")
		}
	}
	for _, id := range []sig.Hash{call.Request, waiting.ID} {
		if !r.Recall(today, call.Client, rpc.RequestQuery{Request: id, Gather: true}) {
			t.Error("its own account is not told of a request")
		}
	}
	r.requireSent("get-seal", 3, "for the one that has committed")

	for range 1000 {
		r.Recall(today, call.Client, rpc.RequestQuery{Request: call.Request, Gather: true})
	}
	if asked := r.count("get-seal"); asked > 1000 {
		t.Errorf("a client has made it ask %d times at once", asked)
	}
}
