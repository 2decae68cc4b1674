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
	readCost      = 4 << 10
	mostQuestions = 4
)

// ask queues one of the peer's questions, in place of the oldest if there are too many.
func (p *peerState) ask(question Message) {
	p.questions = append(p.questions[max(0, len(p.questions)-mostQuestions):], question)
}

// serve answers the peers that are catching up, each within its allowance.
func (r *Replica) serve(now time.Time) (deadline time.Time) {
	for _, p := range r.others {
		for ; len(p.questions) > 0 && p.allowance.Allows(now); p.questions = p.questions[1:] {
			m, cost := r.answerPeer(now, p, p.questions[0])
			p.allowance.Spend(now, cost+readCost)
			if m != nil && r.err == nil {
				r.send(CatchUpLane, m, p)
			}
		}
		if len(p.questions) > 0 {
			deadline = consensus.Earliest(deadline, p.allowance.Ready())
		}
	}
	return deadline
}

func (r *Replica) answerPeer(now time.Time, p *peerState, question Message) (m Message, cost int) {
	switch q := question.(type) {
	case Probe:
		return Probe{q.Answer()}, q.AnswerPadding
	case GetBlocks:
		blocks := r.blocksFrom(q.From)
		return blocks, blocks.size() + readCost*len(blocks.Blocks)
	case GetChunk:
		data, err := r.ledger.Chunk(q.Height, q.Index)
		r.fail(err)
		r.pinSnapshot(now, p, q.Height)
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
