package message

import (
	"fmt"
	"math"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
)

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

const (
	// MostBlocks is the most blocks in one answer.
	MostBlocks = 256
	// An answer takes no further block once it has enoughBytes.
	enoughBytes = 512 << 10
)

// Size is the bytes of the blocks.
func (m Blocks) Size() (bytes int) {
	for _, block := range m.Blocks {
		bytes += block.Size()
	}
	return bytes
}

// Full reports whether an honest sender would stop here although it has more.
// An answer stays within one epoch, whose validators the receiver knows.
func (m Blocks) Full() bool {
	n := len(m.Blocks)
	endsEpoch := n > 0 && m.Blocks[n-1].Header.EndsEpoch()
	return n >= MostBlocks || endsEpoch || m.Size() >= enoughBytes
}

// SnapshotVote is a validator's word on a snapshot. The replica verifies it,
// as only it knows the snapshot's epoch.
type SnapshotVote struct{ vote.Vote }

// Encode implements Message.
func (m SnapshotVote) Encode(w *codec.Writer) {
	w.Byte(tagSnapshotVote)
	m.Vote.Encode(w)
}

// GetManifest asks for the newest certified snapshot.
type GetManifest struct{}

// Encode implements Message.
func (GetManifest) Encode(w *codec.Writer) { w.Byte(tagGetManifest) }

func (GetManifest) String() string { return "get-manifest" }

// Manifest offers a certified snapshot. The replica verifies it, if it wants it.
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

func readGetChunk(r *codec.Reader) GetChunk {
	return GetChunk{Height: vote.ReadCounter(r), Index: r.Int(math.MaxInt32)}
}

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
