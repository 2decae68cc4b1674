package replica

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
)

// One answer holds this much, or a single larger block.
const (
	chunkBytes  = 1 << 20
	chunkBlocks = 256
	// blockCost is charged for each block served, on top of its bytes.
	blockCost = 4 << 10
)

// catchUp fetches committed blocks, from one peer at a time and from each in
// turn, so that a slow or lying peer only costs time.
type catchUp struct {
	// asked is the peer last asked. An answer is awaited until due, if set.
	asked int
	due   time.Time
	// The ledger has stood at height, while known to be behind, since then.
	height uint64
	since  time.Time
	// more says that the last answer stopped short of its sender's height.
	more bool
}

func (r *Replica) fetchBlocks(now time.Time) (deadline time.Time) {
	c, height := &r.catchUp, r.ledger.Committed().Height
	if !c.due.IsZero() {
		if now.Before(c.due) {
			return c.due
		}
		r.peers[c.asked].restUntil, c.due = now.Add(4*r.cfg.Timeout), time.Time{}
	}
	claimed := false
	for _, p := range r.peers {
		claimed = claimed || p.height > height
	}
	certain := r.engine.Status().Behind
	if !certain && !claimed {
		c.since, c.more = time.Time{}, false
		return time.Time{}
	}
	if c.since.IsZero() || c.height != height {
		c.height, c.since = height, now
	}
	// Most gaps close by themselves, from messages that are on their way.
	patience := consensus.ResendInterval(r.cfg.Timeout)
	if certain {
		patience /= 10
	}
	if due := c.since.Add(patience); !c.more && now.Before(due) {
		return due
	}
	to, found := r.pickPeer(now, func(p *peerState) bool { return p.height > height })
	if !found && certain {
		to, found = r.pickPeer(now, func(*peerState) bool { return true })
	}
	if !found {
		return now.Add(patience)
	}
	c.asked, c.due, c.more = to, now.Add(r.cfg.Timeout), false
	r.send(to, CatchUpLane, GetBlocks{From: height + 1})
	return c.due
}

func (r *Replica) pickPeer(now time.Time, suits func(*peerState) bool) (index int, found bool) {
	for step := range r.peers {
		i := (r.catchUp.asked + 1 + step) % len(r.peers)
		if p := &r.peers[i]; i != r.self && r.hears(now, p) && !now.Before(p.restUntil) && suits(p) {
			return i, true
		}
	}
	return 0, false
}

// onBlocks takes verified blocks, even ones that come after their deadline.
func (r *Replica) onBlocks(now time.Time, from int, m Blocks) {
	before, speculated := r.ledger.Committed().Height, r.ledger.Tip()
	rolledBack := false
	var last consensus.Committed
	for _, sealed := range m.Blocks {
		if sealed.Header.Height != r.ledger.Committed().Height+1 {
			continue
		}
		b, err := r.ledger.Adopt(sealed)
		if r.fail(err) {
			return
		}
		rolledBack = rolledBack || b.Height <= speculated.Height && r.ledger.Tip().Hash != speculated.Hash
		last = consensus.Committed{Round: b.Round, Cert: &sealed.Proof.Cert}
		r.onCommit(b)
	}
	height := r.ledger.Committed().Height
	if height > before {
		// These blocks are not in the vote log, and later votes will rest on them.
		if r.fail(r.cfg.Store.Sync()) {
			return
		}
		r.engine.Adopted(last, rolledBack)
		r.marks[MarkCatchUp]++
	}
	r.peers[from].height = m.Height
	if c := &r.catchUp; from == c.asked && !c.due.IsZero() {
		c.due, c.more = time.Time{}, height > before && m.Height > height
		if height == before {
			r.peers[from].restUntil = now.Add(consensus.ResendInterval(r.cfg.Timeout))
		}
	}
}

// serveBlocks answers the peers that are catching up, each within its allowance.
func (r *Replica) serveBlocks(now time.Time) (deadline time.Time) {
	for i := range r.peers {
		p := &r.peers[i]
		if p.wants == 0 {
			continue
		}
		if !p.allowance.Allows(now) {
			deadline = consensus.Earliest(deadline, p.allowance.Ready())
			continue
		}
		m, bytes := Blocks{Height: r.ledger.Committed().Height}, 0
		for height := p.wants; height <= m.Height && len(m.Blocks) < chunkBlocks; height++ {
			block, found, err := r.ledger.Block(height)
			if r.fail(err) || !found {
				break
			}
			if bytes += block.Size(); bytes > chunkBytes && len(m.Blocks) > 0 {
				break
			}
			m.Blocks = append(m.Blocks, block)
		}
		p.wants = 0
		p.allowance.Spend(now, bytes+blockCost*(1+len(m.Blocks)))
		r.send(i, CatchUpLane, m)
	}
	return deadline
}
