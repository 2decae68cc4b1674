package replica

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/message"
)

// FromTopic is the sender of a frame that came from the topic.
const FromTopic peer.ID = ""

// Receive takes a message that a Decoder accepted.
func (r *Replica) Receive(now time.Time, sender peer.ID, m message.Message) {
	if r.stopped() {
		return
	}
	r.observe(now)
	from := r.peers.Get(sender)
	switch m := m.(type) {
	case message.OtherEpoch:
		r.onOtherEpoch(now, sender, m)
	case message.EngineMessage:
		if batch := payloadOf(m.Message); batch != nil && from != nil {
			r.onBatch(now, from, batch)
		}
		r.onEngineMessage(now, sender, m)
	default:
		if from != nil {
			r.onPeerMessage(now, from, m)
		}
	}
}

func (r *Replica) onPeerMessage(now time.Time, from *peers.Peer, m message.Message) {
	switch m := m.(type) {
	case message.Forward:
		r.onForward(now, from, m.Request)
	case message.Pending:
		r.onPending(now, from, m)
	case message.Coming:
		r.onComing(now, from, m)
	case message.Offer:
		r.onOffer(now, from, m)
	case message.Want:
		r.onWant(now, from, m)
	case message.Payload:
		r.onBatch(now, from, m.Batch)
	case message.GetSeal:
		r.onGetSeal(now, from, m)
	case message.Seal:
		r.onSeal(now, from, m)
	case message.GetHeight:
		r.onGetHeight(from, m)
	case message.Height:
		r.onHeight(from, m)
	case message.Probe:
		r.onProbe(now, from, m)
	case message.Heartbeat:
		r.onHeartbeat(now, from, m)
	case message.GetBlocks, message.GetChunk, message.GetManifest:
		r.server.Queue(from, m)
	case message.Blocks:
		r.stopOn(r.onBlocks(now, from, m))
	case message.SnapshotVote:
		r.stopOn(r.onSnapshotVote(from, m))
	case message.Manifest:
		r.stopOn(r.onManifest(now, m.Manifest))
	case message.Chunk:
		r.stopOn(r.fetcher.OnChunk(now, from, m))
	}
}

func (r *Replica) onEngineMessage(now time.Time, sender peer.ID, m message.EngineMessage) {
	if m.Epoch != r.epoch.Number || !r.voting() {
		return
	}
	// After an epoch has ended, more than f of its validators may lie. With the vote of
	// a replica that is still in it, they could have a quorum for another history. So a
	// replica that knows of the end takes the rest of the epoch from catch-up alone.
	if r.knowsLaterEpoch() {
		return
	}
	from := r.epoch.Seat(sender)
	// The topic does not say who sent a frame, so only a signed one counts.
	if v, signed := message.VoteOf(m); signed && sender == FromTopic {
		from = v.Signer
	}
	if from >= 0 && from != r.seat {
		r.engine.Receive(now, from, m.Message)
	}
}

const (
	// mostEarlyBytes bounds what one peer may send for the next epoch ahead of time. The topic counts
	// as one peer, so a liar can crowd out others' early votes there. Those are then sent again.
	mostEarlyBytes = 1 << 20
	// earlyFrameOverhead is counted for each frame, so that empty ones are bounded too.
	earlyFrameOverhead = 256
)

// earlyFrame is for the next epoch, from a peer that got there first.
type earlyFrame struct {
	from peer.ID
	message.OtherEpoch
}

// onOtherEpoch takes a frame that was for another epoch when it was decoded. The replica may have
// reached that epoch since.
func (r *Replica) onOtherEpoch(now time.Time, from peer.ID, m message.OtherEpoch) {
	// These frames are verified on the replica's loop, which a liar must not keep busy.
	if r.sentInvalidFrame[from] {
		return
	}
	switch m.Epoch {
	case r.epoch.Number:
		decoded, err := r.Decoder().Decode(m.Frame)
		if err != nil {
			r.sentInvalidFrame[from] = true
			return
		}
		r.Receive(now, from, decoded)
	case r.epoch.Number + 1:
		if r.earlyBytes[from] < mostEarlyBytes && len(m.Frame) < mostEarlyBytes {
			r.earlyBytes[from] += len(m.Frame) + earlyFrameOverhead
			m.Frame = slices.Clone(m.Frame)
			r.early = append(r.early, earlyFrame{from, m})
		}
	}
}
