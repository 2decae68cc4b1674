package message

import (
	"fmt"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

// The first byte of a frame between replicas.
const (
	tagEngine       = 1
	tagForward      = 2
	tagHeartbeat    = 3
	tagGetBlocks    = 4
	tagBlocks       = 5
	tagSnapshotVote = 6
	tagGetManifest  = 7
	tagManifest     = 8
	tagGetChunk     = 9
	tagChunk        = 10

	// These came with version 2 of the wire protocols.
	tagMeasuredHeartbeat = 11
	tagProbe             = 12
	tagComing            = 13
	tagOffer             = 14
	tagPending           = 15
	tagWant              = 16
	tagPayload           = 17
	tagGetSeal           = 18
	tagSeal              = 19
	tagGetHeight         = 20
	tagHeight            = 21
)

// Message is any of the types of this package that go into a frame.
type Message interface {
	codec.Encodable
	fmt.Stringer
}

// EngineMessage carries a message of the consensus protocol.
type EngineMessage struct {
	Epoch uint64
	consensus.Message
}

// Encode implements Message.
func (m EngineMessage) Encode(w *codec.Writer) {
	w.Byte(tagEngine)
	w.Uint(m.Epoch)
	m.Message.Encode(w)
}

// VoteOf returns the vote that a message is or starts with.
func VoteOf(m Message) (v vote.Vote, ok bool) {
	ofEngine, _ := m.(EngineMessage)
	if signed, ok := ofEngine.Message.(consensus.Signed); ok {
		return signed.Signed(), true
	}
	return vote.Vote{}, false
}

// Forward passes on a client's request. It carries just one, because a request
// in the pool keeps its whole frame in memory.
type Forward struct{ Request *request.Request }

// Encode implements Message.
func (m Forward) Encode(w *codec.Writer) {
	w.Byte(tagForward)
	w.Raw(m.Request.Raw)
}

func (m Forward) String() string { return "forward " + m.Request.ID.Short() }

// OtherEpoch is a frame of another epoch than the decoder's. It is not verified.
type OtherEpoch struct {
	Epoch uint64
	Frame []byte
}

// Encode implements Message.
func (m OtherEpoch) Encode(w *codec.Writer) { w.Raw(m.Frame) }

func (m OtherEpoch) String() string { return fmt.Sprintf("frame of epoch %d", m.Epoch) }
