package catchup

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/message"
)

const (
	// readCost is charged for each read, on top of its bytes.
	readCost = 4 << 10
	// olderQuestions is how many of a peer's questions wait besides its newest.
	olderQuestions = 4
)

// Snapshots is what a server needs of the replica's own snapshots.
type Snapshots interface {
	// Newest returns the manifest of the newest certified one, or nil.
	Newest() *ledger.Manifest
	// Pin keeps the one at a height for a peer that is fetching it.
	Pin(now time.Time, p *peers.Peer, height uint64)
}

// Server answers the peers' questions, each peer within its allowance. Probes of a link's rate go
// through it too, as they use the same stream.
type Server struct {
	cfg       Config
	snapshots Snapshots
	questions peers.States[[]message.Message]
}

// NewServer returns one that has no questions yet.
func NewServer(cfg Config, snapshots Snapshots) *Server {
	return &Server{cfg: cfg, snapshots: snapshots}
}

// Queue takes a GetBlocks, GetManifest, GetChunk or Probe. If too many wait, the oldest goes.
func (s *Server) Queue(from *peers.Peer, question message.Message) {
	waiting := s.questions.Of(from)
	kept := (*waiting)[max(0, len(*waiting)-olderQuestions):]
	*waiting = append(kept, question)
}

// Serve answers what the allowances cover, and returns when they will cover more.
func (s *Server) Serve(now time.Time) (deadline time.Time, err error) {
	for _, p := range s.cfg.Peers.All() {
		waiting := s.questions.Of(p)
		for len(*waiting) > 0 && p.Allowance.Allows(now) {
			answer, cost, err := s.answer(now, p, (*waiting)[0])
			if err != nil {
				return time.Time{}, err
			}
			*waiting = (*waiting)[1:]
			p.Allowance.Spend(now, cost+readCost)
			if answer != nil {
				s.cfg.Send(answer, p)
			}
		}
		if len(*waiting) > 0 {
			deadline = consensus.Earliest(deadline, p.Allowance.Ready())
		}
	}
	return deadline, nil
}

func (s *Server) answer(now time.Time, p *peers.Peer, question message.Message) (answer message.Message, cost int, err error) {
	switch q := question.(type) {
	case message.Probe:
		return message.Probe{Probe: q.Answer()}, q.AnswerPadding, nil
	case message.GetBlocks:
		blocks, err := s.blocksFrom(q.From)
		return blocks, blocks.Size() + readCost*len(blocks.Blocks), err
	case message.GetChunk:
		data, err := s.cfg.Ledger.Chunk(q.Height, q.Index)
		s.snapshots.Pin(now, p, q.Height)
		return message.Chunk{GetChunk: q, Data: data}, len(data), err
	case message.GetManifest:
		if newest := s.snapshots.Newest(); newest != nil {
			return message.Manifest{Manifest: newest}, len(newest.Chunks) * len(sig.Hash{}), nil
		}
	}
	return nil, 0, nil
}

func (s *Server) blocksFrom(height uint64) (message.Blocks, error) {
	m := message.Blocks{Height: s.cfg.Ledger.Committed().Height}
	for ; height <= m.Height && !m.Full(); height++ {
		block, found, err := s.cfg.Ledger.Block(height)
		if err != nil || !found {
			return m, err
		}
		m.Blocks = append(m.Blocks, block)
	}
	return m, nil
}
