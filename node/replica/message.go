package replica

import (
	"fmt"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/node/links"
)

// The first byte of a frame between replicas.
const (
	tagEngine = iota + 1
	tagForward
	tagHeartbeat
	tagGetBlocks
	tagBlocks
	tagSnapshotVote
	tagGetManifest
	tagManifest
	tagGetChunk
	tagChunk

	// These came with version 2 of the wire protocols.
	tagMeasuredHeartbeat
	tagProbe
	tagComing
	tagOffer
	tagPending
	tagWant
	tagPayload
	tagGetSeal
	tagSeal
)

// Message is any of the types below.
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
	if m, ofEngine := m.(EngineMessage); ofEngine {
		if signed, ok := m.Message.(consensus.Signed); ok {
			return signed.Signed(), true
		}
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

// Early is a frame of another epoch than the decoder's. It is not verified.
type Early struct {
	Epoch uint64
	Frame []byte
}

// Encode implements Message.
func (m Early) Encode(w *codec.Writer) { w.Raw(m.Frame) }

func (m Early) String() string { return fmt.Sprintf("frame of epoch %d", m.Epoch) }

// Heartbeat lets a replica that missed everything find out.
type Heartbeat struct {
	Epoch, Height uint64
	// Base is the height up to which the sender has no blocks.
	Base    uint64
	View    uint64
	Primary int
	Voting  bool
	// Report is nil in version 1 of the wire protocols.
	Report *links.Report
}

// Encode implements Message.
func (m Heartbeat) Encode(w *codec.Writer) {
	if m.Report == nil {
		w.Byte(tagHeartbeat)
	} else {
		w.Byte(tagMeasuredHeartbeat)
		m.Report.Encode(w)
	}
	w.Uint(m.Epoch)
	w.Uint(m.Height)
	w.Uint(m.Base)
	w.Uint(m.View)
	w.Int(m.Primary)
	w.Bool(m.Voting)
}

func (m Heartbeat) String() string { return fmt.Sprintf("heartbeat h%d v%d", m.Height, m.View) }

// Probe measures the rate of a link.
type Probe struct{ links.Probe }

// Encode implements Message.
func (m Probe) Encode(w *codec.Writer) {
	w.Byte(tagProbe)
	m.Probe.Encode(w)
}

func (m Probe) String() string { return fmt.Sprintf("probe %d of %d bytes", m.Number, m.Padding) }

// GetBlocks asks for committed blocks from a height on.
type GetBlocks struct{ From uint64 }

// Encode implements Message.
func (m GetBlocks) Encode(w *codec.Writer) {
	w.Byte(tagGetBlocks)
	w.Uint(m.From)
}

func (m GetBlocks) String() string { return fmt.Sprintf("get-blocks h%d", m.From) }

// Blocks answers GetBlocks. Height is the sender's.
type Blocks struct {
	Height uint64
	Blocks []ledger.Sealed
}

// Encode implements Message.
func (m Blocks) Encode(w *codec.Writer) {
	w.Byte(tagBlocks)
	w.Uint(m.Height)
	codec.WriteList(w, m.Blocks, ledger.Sealed.Encode)
}

func (m Blocks) String() string { return fmt.Sprintf("blocks x%d of h%d", len(m.Blocks), m.Height) }

// SnapshotVote is a validator's word on a snapshot. The replica verifies it,
// as only it knows the snapshot's epoch.
type SnapshotVote struct{ vote.Vote }

// Encode implements Message.
func (m SnapshotVote) Encode(w *codec.Writer) {
	w.Byte(tagSnapshotVote)
	m.Vote.Encode(w)
}

// GetManifest asks for the newest sealed snapshot.
type GetManifest struct{}

// Encode implements Message.
func (GetManifest) Encode(w *codec.Writer) { w.Byte(tagGetManifest) }

func (GetManifest) String() string { return "get-manifest" }

// Manifest offers a sealed snapshot. The replica verifies it, if it wants it.
type Manifest struct{ *ledger.Manifest }

// Encode implements Message.
func (m Manifest) Encode(w *codec.Writer) {
	w.Byte(tagManifest)
	m.Manifest.Encode(w)
}

func (m Manifest) String() string { return fmt.Sprintf("manifest h%d", m.Header.Height) }

// GetChunk asks for a part of a snapshot.
type GetChunk struct {
	Height uint64
	Index  int
}

// Encode implements Message.
func (m GetChunk) Encode(w *codec.Writer) {
	w.Byte(tagGetChunk)
	w.Uint(m.Height)
	w.Int(m.Index)
}

func (m GetChunk) String() string { return fmt.Sprintf("get-chunk h%d %d", m.Height, m.Index) }

// Chunk answers GetChunk. Data is empty if the sender lacks it.
type Chunk struct {
	GetChunk
	Data []byte
}

// Encode implements Message.
func (m Chunk) Encode(w *codec.Writer) {
	w.Byte(tagChunk)
	w.Uint(m.Height)
	w.Int(m.Index)
	w.Raw(m.Data)
}

func (m Chunk) String() string { return fmt.Sprintf("chunk h%d %d", m.Height, m.Index) }
