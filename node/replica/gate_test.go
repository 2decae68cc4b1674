package replica

import (
	"cmp"
	"errors"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node/replica/internal/pool"
	"github.com/quorate-net/quorate/node/replica/message"
	"github.com/quorate-net/quorate/p2p"
)

// congest keeps the link to the primary busy, and steps the replica for a while.
func (r *rig) congest(span time.Duration) {
	const tick = 20 * time.Millisecond
	if r.traffic == nil {
		r.traffic = map[peer.ID]p2p.Traffic{}
	}
	for end := r.now.Add(span); r.now.Before(end); {
		traffic := r.traffic[peerA]
		traffic.Out.Bytes += 4 << 10
		traffic.Out.Busy += tick
		r.traffic[peerA] = traffic
		r.hearAll(r.now.Add(tick), message.Heartbeat{Voting: true})
		r.stepAt(r.now)
	}
}

// overload submits more than the gate lets in, on a congested link.
func (r *rig) overload(submit func(*request.Request)) (requests []*request.Request) {
	r.stepAt(cmp.Or(r.now, today))
	r.congest(time.Second / 2)
	for range pool.BurstRequests + 2 {
		req := r.request(today.Add(time.Minute), txns(r.t, kv.Put("k", make([]byte, pool.LeastWindow)), 1)...)
		submit(req)
		requests = append(requests, req)
	}
	return requests
}

func (r *rig) submit(req *request.Request) {
	_, err := r.Submit(r.now, req)
	fixture.Must(r.t, err)
}

func TestWhatTheLinksCannotCarryIsRefusedBeforeAnyPeerHasIt(t *testing.T) {
	r := newRig(t)
	requests := r.overload(r.submit)
	r.congest(time.Second)
	r.requireSent("forward", 1, "while the first request has not committed")
	r.congest(pool.GateTimeouts * time.Second)
	r.requireSent("forward", pool.BurstRequests, "after the longest wait")
	for i, req := range requests {
		if refused := errors.Is(r.dropped[req.ID], rpc.Overloaded); refused != (i >= pool.BurstRequests) || refused == r.Pending(req.ID) {
			t.Errorf("request %d: refused is %v, and pending %v", i, refused, r.Pending(req.ID))
		}
	}
}

// Its client may have given it to another node too, so no refusal here could be final.
func TestASessionsRequestWaitsAtTheGate(t *testing.T) {
	r := newRig(t)
	r.overload(func(req *request.Request) { r.Serve(r.now, rpc.Client{}, req) })
	r.congest(2 * pool.GateTimeouts * time.Second)
	if len(r.dropped) > 0 {
		t.Errorf("it has dropped %v", r.dropped)
	}
}

func TestAHeldRequestIsGivenToNoPeerUntilOneIsTimingIt(t *testing.T) {
	r := newRig(t)
	held := r.overload(r.submit)[1]
	r.Receive(r.now, peerB, message.Want{IDs: []sig.Hash{held.ID}})
	r.requireSent("forward", 0, "to a member that asks for a held request")
	r.Receive(r.now, peerB, pending(held))
	r.congest(2 * pool.GateTimeouts * time.Second)
	if !r.Pending(held.ID) {
		t.Error("a request that a member times was refused")
	}
}

func TestGovernancePassesTheGate(t *testing.T) {
	r := newRig(t)
	r.overload(r.submit)
	r.submit(r.action("D", membership.Action{Verb: membership.Checkpoint}))
	r.congest(time.Second / 10)
	r.requireSent("forward", 2, "with one write and one action")
}

func TestAHeldRequestThatHasExpiredIsNotLetIn(t *testing.T) {
	r := newRig(t)
	requests := r.overload(r.submit)
	r.commitAt(today.Add(2*time.Minute), r.request(today.Add(3*time.Minute), nil))
	r.Receive(r.now, peerA, message.Blocks{Height: 1, Blocks: r.past})
	r.congest(2 * pool.GateTimeouts * time.Second)
	if last := requests[len(requests)-1]; !errors.Is(r.dropped[last.ID], rpc.Expired) || r.count("forward") > 1 {
		t.Errorf("it was dropped with %v, and %d requests were sent", r.dropped[last.ID], r.count("forward"))
	}
}

func TestACallIsRefusedBehindASessionOfItsAccount(t *testing.T) {
	r := newRig(t)
	r.overload(func(req *request.Request) { r.Serve(r.now, rpc.Client{}, req) })
	r.congest(2 * time.Second)
	calls := r.overload(r.submit)
	r.congest(2 * pool.GateTimeouts * time.Second)
	if last := calls[len(calls)-1]; !errors.Is(r.dropped[last.ID], rpc.Overloaded) {
		t.Errorf("it was dropped with %v", r.dropped[last.ID])
	}
}
