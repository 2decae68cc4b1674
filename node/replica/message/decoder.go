package message

import (
	"fmt"
	"math"
	"slices"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/links"
)

// Decoder parses peers' frames and verifies their signatures, for one epoch. It
// is safe for concurrent use, so that this work stays off the replica's loop.
type Decoder struct {
	Epoch    *membership.Epoch
	Protocol consensus.Protocol
}

// ForTopic returns a decoder for the topic, which carries only votes. One goroutine
// reads it for all senders, so none may make that one compute pairings.
func (d *Decoder) ForTopic() *Decoder {
	if !d.Epoch.Committee.Aggregates {
		return d
	}
	return &Decoder{d.Epoch.WithoutAggregates(), d.Protocol}
}

// Decode returns the message in a frame.
func (d *Decoder) Decode(frame []byte) (Message, error) {
	r := codec.NewReader(frame)
	tag := r.Byte()
	if tag == tagEngine {
		epoch := r.Uint()
		if epoch != d.Epoch.Number {
			return OtherEpoch{epoch, frame}, r.Err()
		}
		m, err := d.Protocol.Decode(d.Epoch, r.Rest())
		return EngineMessage{d.Epoch.Number, m}, err
	}
	m, err := codec.Decode(frame, readMessage)
	if err != nil {
		return nil, err
	}
	switch m := m.(type) {
	case Forward:
		// The sender may be in another epoch, with other accounts. So the frame is dropped without blame.
		if !d.Epoch.Requests.Known(m.Request.Account) {
			return OtherEpoch{unknownEpoch, frame}, nil
		}
		err = d.Epoch.Requests.Verify(m.Request)
	case Blocks:
		if len(m.Blocks) > 0 && m.Blocks[0].Header.Epoch != d.Epoch.Number {
			return OtherEpoch{m.Blocks[0].Header.Epoch, frame}, nil
		}
		err = m.verify(d.Epoch)
	}
	return m, err
}

// unknownEpoch is one that no replica ever reaches, so such a frame is dropped.
const unknownEpoch = math.MaxUint64

func readMessage(r *codec.Reader) Message {
	switch r.Byte() {
	case tagForward:
		return Forward{request.Read(r)}
	case tagHeartbeat:
		return readHeartbeat(r, nil)
	case tagMeasuredHeartbeat:
		return readHeartbeat(r, new(links.ReadReport(r)))
	case tagProbe:
		return Probe{links.ReadProbe(r)}
	case tagComing:
		return Coming{sig.ReadHash(r)}
	case tagOffer:
		return readOffer(r)
	case tagPending:
		return readPending(r)
	case tagWant:
		return readWant(r)
	case tagGetSeal:
		return readGetSeal(r)
	case tagSeal:
		return Seal{GetSeal: readGetSeal(r), Epoch: vote.ReadCounter(r), Vote: vote.ReadVote(r)}
	case tagGetHeight:
		return GetHeight{ID: r.Fixed64()}
	case tagHeight:
		return Height{ID: r.Fixed64(), Epoch: vote.ReadCounter(r), Height: vote.ReadCounter(r)}
	case tagPayload:
		return Payload{request.ReadBatch(r)}
	case tagGetBlocks:
		return GetBlocks{From: vote.ReadCounter(r)}
	case tagBlocks:
		return Blocks{Height: vote.ReadCounter(r), Blocks: codec.ReadList(r, MostBlocks, ledger.ReadSealed)}
	case tagSnapshotVote:
		return SnapshotVote{vote.ReadVote(r)}
	case tagGetManifest:
		return GetManifest{}
	case tagManifest:
		return Manifest{ledger.ReadManifest(r)}
	case tagGetChunk:
		return readGetChunk(r)
	case tagChunk:
		return Chunk{GetChunk: readGetChunk(r), Data: r.Rest()}
	}
	r.Fail("unknown kind of frame")
	return nil
}

// verify checks the requests' signatures too. The quorum that certified a block may be
// that of one small region, which must not be able to speak for any account.
func (m Blocks) verify(epoch *membership.Epoch) error {
	for _, block := range m.Blocks {
		if !ProvesIn(epoch, block.Proof) {
			return fmt.Errorf("block %d comes with %s votes", block.Header.Height, block.Proof.Cert.Kind)
		}
		if err := block.Verify(epoch.Committee); err != nil {
			return fmt.Errorf("block %d: %w", block.Header.Height, err)
		}
		if err := epoch.Requests.Verify(block.Batch.Requests...); err != nil {
			return fmt.Errorf("block %d: %w", block.Header.Height, err)
		}
	}
	return nil
}

// ProvesIn reports whether the proof is of a kind that the epoch's protocol makes. The engine takes
// the last block's certificate for its floor, and puts it in its view states. With one of another
// kind, every other validator would refuse those as malformed.
func ProvesIn(epoch *membership.Epoch, proof ledger.Proof) bool {
	if proof.IsDecree() {
		return epoch.Superseded() // no engine runs in such an epoch
	}
	protocol, err := protocols.Find(epoch.Protocol)
	return err == nil && slices.Contains(protocol.Proofs, proof.Cert.Kind)
}
