package replica

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
)

const (
	// mostOffers is how many of one member's offers may wait for their batches.
	mostOffers = 64
	// mostWanted is how many payloads one member may have been asked for.
	mostWanted = 1024
	// An offer, or a batch that nobody uses, is kept for this many timeouts of idle links.
	keptTimeouts = 3
	// wantCost is charged for each id that is asked for, on top of its payload.
	wantCost = 1 << 10
	// badOfferCost is a second's allowance. A small offer can make a replica check thousands of
	// signatures, and only good ones are remembered.
	badOfferCost = 64 << 20
)

// payloads fetches what others have offered, from one of them at a time.
type payloads struct {
	// sent has the batches that this replica has sent or offered. What others send goes to
	// received, so that they cannot crowd those out.
	sent, received batchCache
}

// want has when one member was first and last asked for a large payload.
type want struct{ first, last time.Time }

// waitingOffer is an offer whose batch has not come, or has not been put back in yet.
type waitingOffer struct {
	Offer
	came time.Time
	// asked is when its sender was asked for the batch, if it was.
	asked time.Time
}

func (p *payloads) batch(digest sig.Hash) *request.Batch {
	return cmp.Or(p.sent.get(digest), p.received.get(digest))
}

func (r *Replica) onComing(now time.Time, from *peerState, m Coming) {
	// The payload may have overtaken the word of it.
	if r.payloads.batch(m.ID) == nil && r.pool.entries[m.ID] == nil {
		from.link.Expect(now, m.ID)
	}
}

// onBatch takes a batch that has come in any message.
func (r *Replica) onBatch(now time.Time, from *peerState, batch *request.Batch) {
	from.link.Arrived(batch.Digest)
	if len(batch.Raw) >= largePayload {
		r.payloads.received.add(now, batch)
	}
}

func (r *Replica) onOffer(now time.Time, from *peerState, m Offer) {
	i := slices.IndexFunc(from.offers, func(o *waitingOffer) bool {
		return o.Digest == m.Digest && bytes.Equal(o.Before, m.Before) && bytes.Equal(o.After, m.After)
	})
	if i < 0 {
		newest := from.offers[max(0, len(from.offers)+1-mostOffers):]
		from.offers = append(newest, &waitingOffer{Offer: m, came: now})
		return
	}
	// The question or its answer may have been lost.
	repeated := from.offers[i]
	if now.Sub(repeated.asked) > r.answerTime(from) {
		repeated.asked = time.Time{}
	}
}

// answerTime is how long a member may take to say that what was asked for is coming.
func (r *Replica) answerTime(p *peerState) time.Duration {
	return min(2*p.link.RoundTrip(), r.links.Timeout) + r.links.Patience()
}

// mayWant reports whether to ask a member for a large payload, of which this replica has
// known since the given time. A liar's word that it is coming counts only at first.
func (r *Replica) mayWant(now, since time.Time, from *peerState, id sig.Hash) bool {
	switch {
	case from.link.StillSending(id) || r.links.Arriving(now, id):
		return false
	case now.Sub(since) < r.links.Patience() && r.links.Announced(now, id):
		return false
	}
	return now.Sub(from.wanted[id].last) > r.answerTime(from) && len(from.wanted) < mostWanted
}

func (p *peerState) noteWant(now time.Time, id sig.Hash) {
	asked, before := p.wanted[id]
	if !before {
		asked.first = now
	}
	asked.last = now
	if p.wanted == nil {
		p.wanted = map[sig.Hash]want{}
	}
	p.wanted[id] = asked
}

// askedAnother reports whether some member has just been asked for a batch. Only the first
// question to each counts, or a liar could keep the turn by repeating its offer.
func (r *Replica) askedAnother(now time.Time, than *peerState, digest sig.Hash) bool {
	return slices.ContainsFunc(r.others, func(p *peerState) bool {
		return p != than && now.Sub(p.wanted[digest].first) <= r.answerTime(than)
	})
}

// takeUpOffers asks for the batches that are lacking, and completes the other offers.
func (r *Replica) takeUpOffers(now time.Time) (deadline time.Time) {
	for _, p := range r.others {
		for _, o := range p.offers {
			lacking := o.asked.IsZero() && r.payloads.batch(o.Digest) == nil
			if lacking && r.mayWant(now, o.came, p, o.Digest) && !r.askedAnother(now, p, o.Digest) {
				o.asked = now
				p.noteWant(now, o.Digest)
				r.send(r.voteLane(p.PeerID), Want{[]sig.Hash{o.Digest}}, p)
			}
		}
		r.completeOffers(now, p)
		if len(p.offers) > 0 {
			deadline = now.Add(r.links.Patience() / 2)
		}
	}
	r.forgetPayloads(now)
	return deadline
}

// completeOffers puts batches back into a member's offers, and has those verified off the
// loop. That is much work for a small frame, so it is done for one member in one job at a time.
func (r *Replica) completeOffers(now time.Time, from *peerState) {
	if from.completing {
		return
	}
	var frames [][3][]byte
	from.offers = slices.DeleteFunc(from.offers, func(o *waitingOffer) bool {
		batch := r.payloads.batch(o.Digest)
		if batch == nil || !from.offerAllowance.Allows(now) {
			return false
		}
		from.offerAllowance.Spend(now, len(batch.Raw))
		frames = append(frames, [3][]byte{o.Before, batch.Raw, o.After})
		return true
	})
	if len(frames) > 0 {
		from.completing = true
		r.cfg.Host.Work(r.verifyOffered(from, frames))
	}
}

func (r *Replica) verifyOffered(from *peerState, frames [][3][]byte) consensus.Job {
	decoder := r.Decoder()
	return func() (finish func()) {
		var verified []Message
		for _, parts := range frames {
			m, err := decoder.Decode(slices.Concat(parts[:]...))
			if err != nil {
				break
			}
			verified = append(verified, m)
		}
		return func() {
			if len(verified) < len(frames) {
				from.offerAllowance.Spend(r.now, badOfferCost)
			}
			from.completing = false
			r.offered = append(r.offered, verifiedOffers{from.PeerID, verified})
		}
	}
}

// verifiedOffers wait for the next step, which knows the time.
type verifiedOffers struct {
	from     peer.ID
	messages []Message
}

func (r *Replica) receiveOffered(now time.Time) {
	offered := r.offered
	r.offered = nil
	for _, o := range offered {
		for _, m := range o.messages {
			switch m := m.(type) {
			case Early:
				r.onEarly(now, o.from, m)
			case EngineMessage:
				r.onEngineMessage(now, o.from, m)
			}
		}
	}
}

func (r *Replica) forgetPayloads(now time.Time) {
	stale := now.Add(-keptTimeouts * r.links.Timeout)
	for _, p := range r.others {
		maps.DeleteFunc(p.wanted, func(_ sig.Hash, asked want) bool { return asked.last.Before(stale) })
	}
	if r.links.QuietSince().After(stale) {
		return
	}
	r.payloads.sent.dropUnusedSince(stale)
	r.payloads.received.dropUnusedSince(stale)
	for _, p := range r.others {
		p.offers = slices.DeleteFunc(p.offers, func(o *waitingOffer) bool { return o.came.Before(stale) })
	}
}

func (r *Replica) onWant(now time.Time, from *peerState, m Want) {
	for _, id := range m.IDs {
		if !from.wantAllowance.Allows(now) {
			return
		}
		var frame []byte
		if e := r.pool.entries[id]; e != nil && e.gate == nil {
			frame = codec.Encode(Forward{e.Request})
		} else if batch := r.payloads.sent.get(id); batch != nil {
			frame = codec.Encode(Payload{batch})
		}
		from.wantAllowance.Spend(now, wantCost+len(frame))
		if frame != nil {
			r.push(from.PeerID, id, frame)
		}
	}
}
