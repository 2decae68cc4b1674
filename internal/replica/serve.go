package replica

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
)

const (
	// An answer takes blocks until it has this many bytes, or this many blocks.
	answerBytes  = 512 << 10
	answerBlocks = 256
	// readCost is charged for each read, on top of its bytes.
	readCost = 4 << 10
	maxWants = 4
)

// serve answers the peers that are catching up, each within its allowance.
func (r *Replica) serve(now time.Time) (deadline time.Time) {
	for _, p := range r.others {
		for ; len(p.wants) > 0 && p.allowance.Allows(now); p.wants = p.wants[1:] {
			m, cost := r.answerPeer(p.wants[0])
			if p.allowance.Spend(now, cost+readCost); m != nil && r.err == nil {
				r.send(CatchUpLane, m, p)
			}
		}
		if len(p.wants) > 0 {
			deadline = consensus.Earliest(deadline, p.allowance.Ready())
		}
	}
	return deadline
}

func (r *Replica) answerPeer(question Message) (m Message, cost int) {
	switch q := question.(type) {
	case GetBlocks:
		blocks := r.blocksFrom(q.From)
		return blocks, blocks.size() + readCost*len(blocks.Blocks)
	case GetChunk:
		data, err := r.ledger.Chunk(q.Height, q.Index)
		r.fail(err)
		return Chunk{q, data}, len(data)
	}
	if newest := r.snapshots.newest(); newest != nil {
		return Manifest{newest}, 32 * len(newest.Chunks)
	}
	return nil, 0
}

func (r *Replica) blocksFrom(height uint64) Blocks {
	m := Blocks{Height: r.ledger.Committed().Height}
	for ; height <= m.Height && !m.full(); height++ {
		block, found, err := r.ledger.Block(height)
		if r.fail(err) || !found {
			break
		}
		m.Blocks = append(m.Blocks, block)
	}
	return m
}

func (m Blocks) size() (bytes int) {
	for _, block := range m.Blocks {
		bytes += block.Size()
	}
	return bytes
}

// full reports whether an honest sender would stop here although it has more.
// An answer stays within one epoch, whose validators the receiver knows.
func (m Blocks) full() bool {
	n := len(m.Blocks)
	return n >= answerBlocks || n > 0 && m.Blocks[n-1].Header.EndsEpoch() || m.size() >= answerBytes
}
