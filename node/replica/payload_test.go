package replica

import (
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node/replica/internal/pool"
	"github.com/quorate-net/quorate/node/replica/message"
	"github.com/quorate-net/quorate/p2p"
)

func (r *rig) largePut() *request.Request {
	return r.request(today.Add(time.Minute), txns(r.t, kv.Put("k", make([]byte, largePayload)), 1)...)
}

func (r *rig) largeBatch() *request.Batch {
	return request.NewBatch(today.UnixMilli(), []*request.Request{r.largePut()})
}

func pending(req *request.Request) message.Pending {
	return message.Pending{Requests: []message.PendingRequest{{ID: req.ID, Expiry: req.Expiry, Size: len(req.Raw)}}}
}

func (r *rig) requireSent(prefix string, want int, when string) {
	r.t.Helper()
	if got := r.count(prefix); got != want {
		r.t.Errorf("%s, it has sent %q %d times, want %d", when, prefix, got, want)
	}
}

func TestWhichPayloadMessagesAreDecoded(t *testing.T) {
	r := newRig(t)
	for _, c := range []struct {
		message.Message
		valid bool
	}{
		{message.Offer{Before: make([]byte, message.MostAroundBatch)}, true},
		{message.Offer{Before: make([]byte, message.MostAroundBatch), After: []byte{0}}, false},
		{pending(r.put()), true},
		{message.Pending{}, false},
		{message.Want{IDs: make([]sig.Hash, message.MostIDs)}, true},
		{message.Want{IDs: make([]sig.Hash, message.MostIDs+1)}, false},
		{message.Want{}, false},
	} {
		frame := codec.Encode(c.Message)
		if _, err := r.Decoder().Decode(frame); (err == nil) != c.valid {
			t.Errorf("a %T of %d bytes gives %v", c.Message, len(frame), err)
		}
	}
}

func TestAnOfferedBatchIsAskedOfOneMemberAtATime(t *testing.T) {
	r := newRig(t)
	r.stepAt(today)
	offer := message.Offer{Digest: r.largeBatch().Digest}
	r.Receive(today, peerA, offer)
	r.Receive(today, peerB, offer)
	r.Receive(today, peerA, offer)
	r.stepAt(today)
	r.requireSent("want", 1, "after three offers")
	r.stepAt(today.Add(time.Second / 2))
	r.requireSent("want", 2, "once the first member has not answered")
}

func TestABatchThatIsAnnouncedIsNotAskedFor(t *testing.T) {
	r := newRig(t)
	r.stepAt(today)
	offer := message.Offer{Digest: r.largeBatch().Digest}
	r.Receive(today, peerA, message.Coming{ID: offer.Digest})
	r.Receive(today, peerB, offer)
	r.stepAt(today)
	r.requireSent("want", 0, "just after the announcement")
	r.stepAt(today.Add(time.Second / 2))
	r.requireSent("want", 1, "when no bytes have followed it")
}

func TestAnOfferIsVerifiedWithItsBatch(t *testing.T) {
	r := newRig(t)
	engine := &listener{Engine: r.engine}
	r.engine = engine
	batch := r.largeBatch()
	r.Receive(today, peerA, message.Payload{Batch: batch})
	unsigned := codec.Encode(message.EngineMessage{Message: message.GetManifest{}})
	r.Receive(today, peerA, message.Offer{Digest: batch.Digest, Before: unsigned})
	r.stepAt(today)
	r.stepAt(today)
	if engine.heard > 0 || len(r.payloads.with(r.peers.Get(peerA)).offers) > 0 {
		t.Errorf("the engine heard %d messages, and %d offers wait", engine.heard, len(r.payloads.with(r.peers.Get(peerA)).offers))
	}
}

func TestOffersAreBounded(t *testing.T) {
	r := newRig(t)
	for i := range 2 * mostOffers {
		r.Receive(today, peerA, message.Offer{Digest: sig.Hash{byte(i)}})
	}
	if held := len(r.payloads.with(r.peers.Get(peerA)).offers); held != mostOffers {
		t.Errorf("%d offers are held", held)
	}
	r.stepAt(today.Add(time.Minute))
	if held := len(r.payloads.with(r.peers.Get(peerA)).offers); held > 0 {
		t.Errorf("a minute later, %d offers are held", held)
	}
}

func TestOnlyALackingRequestIsAskedFor(t *testing.T) {
	r := newRig(t, puts(t, 1)...)
	r.catchUpAt(t, today)
	held, lacking := r.largePut(), r.largePut()
	r.Receive(today, peerA, message.Forward{Request: held})
	for _, req := range []*request.Request{held, r.past[0].Batch.Requests[0], r.request(today.Add(-time.Hour), nil)} {
		r.Receive(today, peerB, pending(req))
	}
	r.requireSent("want", 0, "for requests that are held, committed or expired")
	r.Receive(today, peerB, pending(lacking))
	r.Receive(today, peerB, pending(lacking))
	r.requireSent("want", 1, "for one that a member has named twice")
	r.Receive(today, peerC, pending(lacking))
	r.requireSent("want", 2, "when another has named it too")
}

func TestAMemberIsAskedForABoundedNumberOfPayloads(t *testing.T) {
	r := newRig(t)
	for i := range 2 * mostWanted {
		invented := message.PendingRequest{ID: sig.Hash{byte(i), byte(i >> 8)}, Expiry: today.Add(time.Minute).UnixMilli(), Size: largePayload}
		r.Receive(today, peerA, message.Pending{Requests: []message.PendingRequest{invented}})
	}
	r.requireSent("want", mostWanted, "for invented requests")
	r.Receive(today, peerB, pending(r.largePut()))
	r.requireSent("want", mostWanted+1, "when another member names a real one")
}

func TestAnOfferThatFailsToVerifyStopsFurtherOnesForAWhile(t *testing.T) {
	r := newRig(t)
	r.stepAt(today)
	batch := request.NewBatch(today.UnixMilli(), []*request.Request{r.largePut()})
	r.Receive(today, peerA, message.Payload{Batch: batch})
	for i := range 10 {
		now := today.Add(time.Duration(i) * 10 * time.Millisecond)
		r.Receive(now, peerA, message.Offer{Digest: batch.Digest, Before: []byte{byte(i)}})
		r.stepAt(now)
	}
	if waiting := len(r.payloads.with(r.peers.Get(peerA)).offers); waiting != 9 {
		t.Errorf("%d of 10 bad offers were checked", 10-waiting)
	}
}

func TestALargeRequestIsSentOnceAndThenNamed(t *testing.T) {
	r := newRig(t)
	req := r.largePut()
	_, err := r.Submit(today, req)
	fixture.Must(t, err)
	for now := today; now.Before(today.Add(900 * time.Millisecond)); now = now.Add(50 * time.Millisecond) {
		r.stepAt(now)
	}
	r.requireSent("forward", 1, "while it waits")
	if r.count("pending") < 3 {
		t.Errorf("it was named %d times", r.count("pending"))
	}
	r.Receive(r.now, peerB, message.Want{IDs: []sig.Hash{req.ID, {1}}})
	r.requireSent("forward", 2, "after a member has asked for it")
}

func TestAMemberCannotAskForPayloadsWithoutEnd(t *testing.T) {
	r := newRig(t)
	req := r.request(today.Add(time.Minute), make([]byte, request.MaxTxnSize))
	r.Receive(today, peerA, message.Forward{Request: req})
	r.Receive(today, peerB, message.Want{IDs: slices.Repeat([]sig.Hash{req.ID}, message.MostIDs)})
	if sent := r.count("forward"); sent == 0 || sent > 16 {
		t.Errorf("it has sent %d copies", sent)
	}
}

func TestAMemberOfTheFirstWireGetsNoMessageThatItLacks(t *testing.T) {
	r := newRig(t)
	r.traffic = map[peer.ID]p2p.Traffic{peerA: {FirstWire: true}, peerB: {FirstWire: true}, peerC: {FirstWire: true}}
	_, err := r.Submit(today, r.largePut())
	fixture.Must(t, err)
	for now := today; now.Before(today.Add(900 * time.Millisecond)); now = now.Add(50 * time.Millisecond) {
		r.stepAt(now)
	}
	r.gatherSeals(rpc.Client{}, sig.Hash{})
	for _, kind := range []string{"coming", "pending", "get-seal"} {
		r.requireSent(kind, 0, "to such members")
	}
	if r.count("forward") < 2 {
		t.Error("the request is not repeated")
	}
}

func TestTheRequestThatAMemberTimesFitsInAFullPool(t *testing.T) {
	r := newRig(t)
	large := func() *request.Request { return r.request(today.Add(time.Minute), make([]byte, request.MaxTxnSize)) }
	for range 1 + pool.SourceRoom/request.MaxTxnSize {
		r.Receive(today, peerA, message.Forward{Request: large()})
	}
	offer := func(overdue bool) (taken bool) {
		req := large()
		named := pending(req)
		named.Overdue = overdue
		r.Receive(today, peerA, named)
		r.Receive(today, peerA, message.Forward{Request: req})
		return r.Pending(req.ID)
	}
	if other, first, second := offer(false), offer(true), offer(true); other || !first || second {
		t.Errorf("taken: any other %v, the one that it times %v, a second such %v", other, first, second)
	}
}

func TestAPayloadThatIsHereIsNotExpected(t *testing.T) {
	r := newRig(t)
	batch, req, lacking := r.largeBatch(), r.largePut(), sig.Hash{1}
	r.Receive(today, peerA, message.Payload{Batch: batch})
	r.Receive(today, peerA, message.Forward{Request: req})
	for id, want := range map[sig.Hash]bool{batch.Digest: false, req.ID: false, lacking: true} {
		r.Receive(today, peerB, message.Coming{ID: id})
		if expected := r.peers.Get(peerB).Link.StillSending(id); expected != want {
			t.Errorf("%s: expected is %v", id.Short(), expected)
		}
	}
}

func TestSmallBatchesDoNotCrowdOutLargeOnes(t *testing.T) {
	r := newRig(t)
	large := r.largeBatch()
	r.Receive(today, peerA, message.Payload{Batch: large})
	for i := range cacheBatches {
		r.Receive(today, peerA, message.Payload{Batch: request.NewBatch(int64(i), nil)})
	}
	if r.payloads.batch(large.Digest) == nil {
		t.Error("the large batch is gone")
	}
}

func TestAnOfferThatCrossesTheQuestionDrawsNoSecondOne(t *testing.T) {
	r := newRig(t)
	offer := message.Offer{Digest: r.largeBatch().Digest}
	for range 2 {
		r.Receive(today, peerA, offer)
		r.stepAt(today)
	}
	r.stepAt(today.Add(time.Second))
	r.requireSent("want", 1, "after an offer was repeated at once")
}

func TestALargeRequestIsNotAskedForWithoutRoom(t *testing.T) {
	r := newRig(t)
	for r.pool.HasSpareRoom(1) {
		r.pool.Add(r.request(today.Add(time.Minute), make([]byte, request.MaxTxnSize)), peerB)
	}
	r.Receive(today, peerA, pending(r.largePut()))
	r.requireSent("want", 0, "with a full pool")
}

type carrier struct {
	consensus.Message
	batch *request.Batch
}

func (c carrier) Payload() *request.Batch { return c.batch }

// A no-op must go with the votes, where it waits behind no payload.
func TestANoOpIsNoPayload(t *testing.T) {
	batch := newRig(t).largeBatch()
	if payloadOf(carrier{batch: request.NoOp}) != nil || payloadOf(carrier{batch: batch}) != batch {
		t.Error("only a batch with requests is a payload")
	}
}
