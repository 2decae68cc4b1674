package replica

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/message"
)

// payloads lets a large batch or request cross each link once. Its sender announces it, those who
// repeat it only name it, and a replica that lacks it asks one of them at a time.
type payloads struct {
	// sent has the batches that this replica has sent or offered. What others send goes to
	// received, so that they cannot crowd those out.
	sent, received batchCache
	exchanges      peers.States[exchange]
	// verified has the completed offers, until the next step.
	verified []verifiedOffers
}

// exchange is what is going on with one member.
type exchange struct {
	// offers wait for their batches, and verifying says that a job is checking some.
	offers    []*waitingOffer
	verifying bool
	// wanted has the large payloads that the member has lately been asked for.
	wanted map[sig.Hash]want
	// timed is the request that the member has waited for longest. overRoom is the last one
	// that was taken from it although the pool was full.
	timed, overRoom sig.Hash
	// These limit the work that its offers and its questions cause.
	offerAllowance, wantAllowance consensus.Allowance
}

func (p *payloads) with(member *peers.Peer) *exchange { return p.exchanges.Of(member) }

const (
	// mostWanted is how many payloads one member may have been asked for.
	mostWanted = 1024
	// An offer, or a batch that nobody uses, is kept for this many timeouts of idle links.
	keptTimeouts = 3
	// wantCost is charged for each id that is asked for, on top of its payload.
	wantCost = 1 << 10
)

// want has when one member was first and last asked for a large payload.
type want struct{ first, last time.Time }

func (p *payloads) batch(digest sig.Hash) *request.Batch {
	return cmp.Or(p.sent.get(digest), p.received.get(digest))
}

func (r *Replica) onComing(now time.Time, from *peers.Peer, m message.Coming) {
	// The payload may have overtaken the word of it.
	if r.payloads.batch(m.ID) == nil && r.pool.Get(m.ID) == nil {
		from.Link.Expect(now, m.ID)
	}
}

// onBatch takes a batch that has come in any message.
func (r *Replica) onBatch(now time.Time, from *peers.Peer, batch *request.Batch) {
	from.Link.Arrived(batch.Digest)
	if len(batch.Raw) >= largePayload {
		r.payloads.received.add(now, batch)
	}
}

// answerTime is how long a member may take to say that what was asked for is coming.
func (r *Replica) answerTime(p *peers.Peer) time.Duration {
	return min(2*p.Link.RoundTrip(), r.links.Timeout) + r.links.Patience()
}

// mayWant reports whether to ask a member for a large payload, of which this replica has
// known since the given time. A liar's word that it is coming counts only at first.
func (r *Replica) mayWant(now, since time.Time, from *peers.Peer, id sig.Hash) bool {
	switch {
	case from.Link.StillSending(id) || r.links.Arriving(now, id):
		return false
	case now.Sub(since) < r.links.Patience() && r.links.Announced(now, id):
		return false
	}
	wanted := r.payloads.with(from).wanted
	return now.Sub(wanted[id].last) > r.answerTime(from) && len(wanted) < mostWanted
}

func (x *exchange) noteWant(now time.Time, id sig.Hash) {
	asked, before := x.wanted[id]
	if !before {
		asked.first = now
	}
	asked.last = now
	if x.wanted == nil {
		x.wanted = map[sig.Hash]want{}
	}
	x.wanted[id] = asked
}

func (r *Replica) forgetPayloads(now time.Time) {
	stale := now.Add(-keptTimeouts * r.links.Timeout)
	for _, p := range r.peers.All() {
		maps.DeleteFunc(r.payloads.with(p).wanted, func(_ sig.Hash, asked want) bool { return asked.last.Before(stale) })
	}
	if r.links.QuietSince().After(stale) {
		return
	}
	r.payloads.sent.dropUnusedSince(stale)
	r.payloads.received.dropUnusedSince(stale)
	for _, p := range r.peers.All() {
		exchange := r.payloads.with(p)
		exchange.offers = slices.DeleteFunc(exchange.offers, func(o *waitingOffer) bool { return o.cameAt.Before(stale) })
	}
}

func (r *Replica) onWant(now time.Time, from *peers.Peer, m message.Want) {
	allowance := &r.payloads.with(from).wantAllowance
	for _, id := range m.IDs {
		if !allowance.Allows(now) {
			return
		}
		frame := r.payloadFrame(id)
		allowance.Spend(now, wantCost+len(frame))
		if frame != nil {
			r.push(from.PeerID, id, frame)
		}
	}
}

// payloadFrame returns a frame with the request or batch of that id, or nil. A request that a gate
// holds is not given out, or its refusal could not be final.
func (r *Replica) payloadFrame(id sig.Hash) []byte {
	if e := r.pool.Get(id); e != nil && !e.Held() {
		return codec.Encode(message.Forward{Request: e.Request})
	}
	if batch := r.payloads.sent.get(id); batch != nil {
		return codec.Encode(message.Payload{Batch: batch})
	}
	return nil
}
