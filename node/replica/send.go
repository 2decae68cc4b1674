package replica

import (
	"bytes"
	"iter"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/message"
)

// largePayload is the size from which a payload is worth announcing, or offering by its id.
const largePayload = 2 << 10

func (r *Replica) send(lane Lane, m message.Message, to ...*peers.Peer) {
	frame := codec.Encode(m)
	for _, p := range to {
		r.cfg.Host.Send(p.PeerID, lane, frame)
	}
}

// addressees yields the other validators that a seat, or an engine's destination, stands for.
func (r *Replica) addressees(to int) iter.Seq[peer.ID] {
	return func(yield func(peer.ID) bool) {
		for seat, member := range r.epoch.Validators {
			if seat == r.seat || !r.addressedTo(seat, to) {
				continue
			}
			if !yield(member.PeerID) {
				return
			}
		}
	}
}

func (r *Replica) addressedTo(seat, destination int) bool {
	switch destination {
	case consensus.AllClusters:
		return true
	case consensus.Everyone:
		return r.cluster.Has(seat)
	}
	return seat == destination
}

// voteLane is the stream to a member for all that is small and urgent.
func (r *Replica) voteLane(to peer.ID) Lane {
	if seat := r.epoch.Seat(to); seat >= 0 && !r.cluster.Has(seat) {
		return ShareLane
	}
	return ConsensusLane
}

// speaksWire1 reports whether a member runs release 0.1.0, which knows no payload ids or probes.
func (r *Replica) speaksWire1(member peer.ID) bool { return r.cfg.Host.Traffic(member).FirstWire }

// sendForEngine sends one message of the engine's.
func (r *Replica) sendForEngine(s consensus.Send) {
	frame := codec.Encode(message.EngineMessage{Epoch: r.epoch.Number, Message: s.Message})
	if s.To == consensus.Topic {
		r.cfg.Host.Publish(frame)
		return
	}
	batch := payloadOf(s.Message)
	var offer []byte
	if batch != nil && len(batch.Raw) >= largePayload {
		r.payloads.sent.add(r.now, batch)
		if !s.Fresh {
			offer = offerOf(frame, batch)
		}
	}
	for to := range r.addressees(s.To) {
		switch {
		case batch == nil:
			r.cfg.Host.Send(to, r.voteLane(to), frame)
		case offer != nil && !r.speaksWire1(to):
			r.cfg.Host.Send(to, r.voteLane(to), offer)
		default:
			r.push(to, batch.Digest, frame)
		}
	}
}

// payloadOf returns the batch in a message, or nil if it has none with requests.
func payloadOf(m consensus.Message) *request.Batch {
	carrier, carries := m.(consensus.Carrier)
	if !carries || len(carrier.Payload().Requests) == 0 {
		return nil
	}
	return carrier.Payload()
}

// offerOf returns nil if the frame cannot be offered.
func offerOf(frame []byte, batch *request.Batch) []byte {
	before, after, found := bytes.Cut(frame, batch.Raw)
	if !found || len(before)+len(after) > message.MostAroundBatch {
		return nil
	}
	return codec.Encode(message.Offer{Digest: batch.Digest, Before: before, After: after})
}

// push sends a frame that holds a payload.
func (r *Replica) push(to peer.ID, id sig.Hash, frame []byte) {
	if len(frame) >= largePayload && !r.speaksWire1(to) {
		r.cfg.Host.Send(to, r.voteLane(to), codec.Encode(message.Coming{ID: id}))
	}
	r.cfg.Host.Send(to, PayloadLane, frame)
}
