package replica

import (
	"bytes"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/message"
)

const (
	// mostOffers is how many of one member's offers may wait for their batches.
	mostOffers = 64
	// badOfferCost uses up a second's allowance. Bad signatures are not cached, so a small offer
	// could otherwise have thousands of them checked again and again.
	badOfferCost = 64 << 20
)

// waitingOffer is an offer whose batch has not come, or has not been put back in yet.
type waitingOffer struct {
	message.Offer
	cameAt time.Time
	// askedAt is when its sender was asked for the batch, or zero.
	askedAt time.Time
}

func (r *Replica) onOffer(now time.Time, from *peers.Peer, m message.Offer) {
	exchange := r.payloads.with(from)
	i := slices.IndexFunc(exchange.offers, func(o *waitingOffer) bool {
		return o.Digest == m.Digest && bytes.Equal(o.Before, m.Before) && bytes.Equal(o.After, m.After)
	})
	if i < 0 {
		newest := exchange.offers[max(0, len(exchange.offers)+1-mostOffers):]
		exchange.offers = append(newest, &waitingOffer{Offer: m, cameAt: now})
		return
	}
	// The question or its answer may have been lost.
	repeated := exchange.offers[i]
	if now.Sub(repeated.askedAt) > r.answerTime(from) {
		repeated.askedAt = time.Time{}
	}
}

// takeUpOffers asks for the batches that are lacking, and completes the other offers.
func (r *Replica) takeUpOffers(now time.Time) (deadline time.Time) {
	for _, p := range r.peers.All() {
		exchange := r.payloads.with(p)
		for _, o := range exchange.offers {
			lacking := o.askedAt.IsZero() && r.payloads.batch(o.Digest) == nil
			if lacking && r.mayWant(now, o.cameAt, p, o.Digest) && !r.askedAnother(now, p, o.Digest) {
				o.askedAt = now
				exchange.noteWant(now, o.Digest)
				r.send(r.voteLane(p.PeerID), message.Want{IDs: []sig.Hash{o.Digest}}, p)
			}
		}
		r.completeOffers(now, p)
		if len(exchange.offers) > 0 {
			deadline = now.Add(r.links.Patience() / 2)
		}
	}
	r.forgetPayloads(now)
	return deadline
}

// askedAnother reports whether some other member has just been asked for a batch. Only the first
// question to each counts, or a liar could keep the turn by repeating its offer.
func (r *Replica) askedAnother(now time.Time, than *peers.Peer, digest sig.Hash) bool {
	return slices.ContainsFunc(r.peers.All(), func(p *peers.Peer) bool {
		askedAt := r.payloads.with(p).wanted[digest].first
		return p != than && now.Sub(askedAt) <= r.answerTime(than)
	})
}

// completedOffer is an offer with its batch.
type completedOffer struct {
	message.Offer
	batch *request.Batch
}

// completeOffers puts batches back into a member's offers, and has those verified off the loop.
// That is much work for a small frame, so each member has at most one such job at a time.
func (r *Replica) completeOffers(now time.Time, from *peers.Peer) {
	exchange := r.payloads.with(from)
	if exchange.verifying {
		return
	}
	var completed []completedOffer
	var waiting []*waitingOffer
	for _, o := range exchange.offers {
		batch := r.payloads.batch(o.Digest)
		if batch == nil || !exchange.offerAllowance.Allows(now) {
			waiting = append(waiting, o)
			continue
		}
		exchange.offerAllowance.Spend(now, len(batch.Raw))
		completed = append(completed, completedOffer{o.Offer, batch})
	}
	exchange.offers = waiting
	if len(completed) > 0 {
		exchange.verifying = true
		r.cfg.Host.Work(r.verifyOffered(from, completed))
	}
}

func (r *Replica) verifyOffered(from *peers.Peer, offers []completedOffer) consensus.Job {
	decoder, exchange := r.Decoder(), r.payloads.with(from)
	return func() (finish func()) {
		var verified []message.Message
		for _, o := range offers {
			m, err := decoder.Decode(slices.Concat(o.Before, o.batch.Raw, o.After))
			if err != nil {
				break
			}
			verified = append(verified, m)
		}
		return func() {
			if len(verified) < len(offers) {
				exchange.offerAllowance.Spend(r.now, badOfferCost)
			}
			exchange.verifying = false
			r.payloads.verified = append(r.payloads.verified, verifiedOffers{from.PeerID, verified})
		}
	}
}

// verifiedOffers wait for the next step, which knows the time.
type verifiedOffers struct {
	from     peer.ID
	messages []message.Message
}

func (r *Replica) receiveOffered(now time.Time) {
	offered := r.payloads.verified
	r.payloads.verified = nil
	for _, o := range offered {
		for _, m := range o.messages {
			switch m := m.(type) {
			case message.OtherEpoch:
				r.onOtherEpoch(now, o.from, m)
			case message.EngineMessage:
				r.onEngineMessage(now, o.from, m)
			}
		}
	}
}
