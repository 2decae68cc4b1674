package replica

import (
	"fmt"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
)

// The first byte of a frame between replicas.
const (
	tagEngine = iota + 1
	tagForward
	tagHeartbeat
	tagGetBlocks
	tagBlocks
)

// Message is any of the types below.
type Message interface {
	codec.Encodable
	fmt.Stringer
}

// EngineMessage carries a message of the consensus protocol.
type EngineMessage struct{ consensus.Message }

// Encode implements Message.
func (m EngineMessage) Encode(w *codec.Writer) {
	w.Byte(tagEngine)
	m.Message.Encode(w)
}

// VoteOf returns the vote that a message is or starts with.
func VoteOf(m Message) (v vote.Vote, ok bool) {
	if m, ofEngine := m.(EngineMessage); ofEngine {
		if signed, ok := m.Message.(interface{ Signed() vote.Vote }); ok {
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

// Heartbeat lets a replica that missed everything find out.
type Heartbeat struct{ Height, View uint64 }

// Encode implements Message.
func (m Heartbeat) Encode(w *codec.Writer) {
	w.Byte(tagHeartbeat)
	w.Uint(m.Height)
	w.Uint(m.View)
}

func (m Heartbeat) String() string { return fmt.Sprintf("heartbeat h%d v%d", m.Height, m.View) }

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

// Decode parses a peer's frame and verifies every signature in it. It is safe
// for concurrent use.
func Decode(epoch *membership.Epoch, protocol consensus.Protocol, frame []byte) (Message, error) {
	r := codec.NewReader(frame)
	switch r.Byte() {
	case tagEngine:
		m, err := protocol.Decode(epoch, r.Rest())
		return EngineMessage{m}, err
	case tagForward:
		m := Forward{request.Read(r)}
		if err := r.Finish(); err != nil {
			return nil, err
		}
		return m, epoch.Requests.Verify(m.Request)
	case tagHeartbeat:
		return Heartbeat{vote.ReadCounter(r), vote.ReadCounter(r)}, r.Finish()
	case tagGetBlocks:
		return GetBlocks{vote.ReadCounter(r)}, r.Finish()
	case tagBlocks:
		m := Blocks{vote.ReadCounter(r), codec.ReadList(r, chunkBlocks, ledger.ReadSealed)}
		if err := r.Finish(); err != nil {
			return nil, err
		}
		return m, m.verify(epoch, protocol)
	}
	r.Fail("unknown kind of frame")
	return nil, r.Err()
}

// verify leaves out the requests' signatures, which the quorum has checked.
func (m Blocks) verify(epoch *membership.Epoch, protocol consensus.Protocol) error {
	for _, block := range m.Blocks {
		if kind := block.Proof.Cert.Kind; kind != protocol.Proof {
			return fmt.Errorf("block %d comes with %s votes", block.Header.Height, kind)
		}
		if err := block.Verify(epoch.Committee); err != nil {
			return fmt.Errorf("block %d: %w", block.Header.Height, err)
		}
	}
	return nil
}
