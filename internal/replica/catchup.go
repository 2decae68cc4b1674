package replica

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
)

// catchUp fetches committed blocks, from one peer at a time and from each in
// turn, so that a slow or lying peer only costs time.
type catchUp struct {
	// asked is the peer last asked. An answer is awaited until due, if set.
	asked *peerState
	due   time.Time
	// The ledger has stood at height, while known to be behind, since then.
	height uint64
	since  time.Time
	// more says that the last answer stopped short of its sender's height.
	more bool
}

func (r *Replica) rest(now time.Time, p *peerState) { p.restUntil = now.Add(4 * r.cfg.Timeout) }

func (r *Replica) fetchBlocks(now time.Time) (deadline time.Time) {
	c, height := &r.catchUp, r.ledger.Committed().Height
	if r.ended() {
		return time.Time{}
	}
	if !c.due.IsZero() {
		if now.Before(c.due) {
			return c.due
		}
		c.due = time.Time{}
		r.rest(now, c.asked)
	}
	ahead := func(p *peerState) bool { return p.said.Height > height }
	certain := r.horizon.Number > r.epoch.Number || r.engine != nil && r.engine.Status().Behind
	if !certain && !slices.ContainsFunc(r.others, ahead) {
		c.since, c.more = time.Time{}, false
		return time.Time{}
	}
	if c.since.IsZero() || c.height != height {
		c.height, c.since = height, now
	}
	// Most of a voter's gaps close by themselves, from messages on their way.
	patience := consensus.ResendInterval(r.cfg.Timeout)
	if certain {
		patience /= 10
	}
	if due := c.since.Add(patience); !c.more && r.engine != nil && now.Before(due) {
		return due
	}
	// Another cluster is often a little ahead. Its blocks come last, or they would
	// hide a primary that shares nothing.
	to := r.pickPeer(now, func(p *peerState) bool { return ahead(p) && r.near(p) })
	if to == nil && (certain || c.more || r.engine == nil || now.Sub(c.since) >= 3*r.cfg.Timeout) {
		to = r.pickPeer(now, ahead)
	}
	if to == nil && certain {
		to = r.pickPeer(now, func(*peerState) bool { return true })
	}
	if to == nil {
		return now.Add(patience)
	}
	c.asked, c.due, c.more = to, now.Add(r.cfg.Timeout), false
	r.send(CatchUpLane, GetBlocks{From: height + 1}, to)
	return c.due
}

func (r *Replica) pickPeer(now time.Time, suits func(*peerState) bool) *peerState {
	last := slices.Index(r.others, r.catchUp.asked)
	for step := range r.others {
		p := r.others[(last+1+step)%len(r.others)]
		if r.hears(now, p) && !now.Before(p.restUntil) && p.said.Base <= r.ledger.Committed().Height && suits(p) {
			return p
		}
	}
	return nil
}

// onBlocks takes verified blocks, even ones that come after their deadline.
func (r *Replica) onBlocks(now time.Time, from *peerState, m Blocks) {
	before, speculated := r.ledger.Committed().Height, r.ledger.Tip()
	rolledBack := false
	for _, sealed := range m.Blocks {
		if sealed.Header.Height != r.ledger.Committed().Height+1 {
			continue
		}
		// This also refuses a block that was verified before its epoch ended here.
		if r.cfg.Lineage.Contradicts(sealed.Header) {
			break
		}
		b, err := r.ledger.Adopt(sealed)
		if r.fail(err) {
			return
		}
		rolledBack = rolledBack || b.Height <= speculated.Height && r.ledger.Tip().Hash != speculated.Hash
		r.onCommit(b)
	}
	height := r.ledger.Committed().Height
	if height > before {
		r.marks[MarkCatchUp]++
		r.adopted(rolledBack)
	}
	from.said.Height = m.Height
	if c := &r.catchUp; from == c.asked {
		c.due, c.more = time.Time{}, height > before && m.Height > height
		if c.more && !m.full() {
			r.rest(now, from)
		} else if height == before {
			from.restUntil = now.Add(consensus.ResendInterval(r.cfg.Timeout))
		}
	}
}

// adopted tells the engine of blocks that it did not order. They are not in the
// vote log, and later votes will rest on them, so they are synced first.
func (r *Replica) adopted(rolledBack bool) {
	if r.voting() && !r.fail(r.cfg.Store.Sync()) {
		r.engine.Adopted(r.committed(), rolledBack)
	}
}
