package replica

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
)

// hedgeTimeouts is how long an answer may be on its way before a peer without a rating is tried too.
const hedgeTimeouts = 3

// catchUp fetches committed blocks from the peer that serves them fastest. A slow or lying one
// costs the time of one answer, whenever its rating has run out.
type catchUp struct {
	// The ledger has stood at these heights, while known to be behind, since then.
	committed, executed uint64
	since               time.Time
	stall               consensus.Stall
	// more says that the last answer stopped short of its sender's height.
	more bool
}

func (r *Replica) fetchBlocks(now time.Time) (deadline time.Time) {
	c, height := &r.catchUp, r.ledger.Committed().Height
	if r.ended() {
		return time.Time{}
	}
	r.giveUpOnBlocks(now)
	ahead := func(p *peerState) bool { return p.said.Height > height }
	certain := r.horizon.Number > r.epoch.Number || r.engine != nil && r.engine.Status().Behind
	if !certain && !slices.ContainsFunc(r.others, ahead) {
		c.since, c.more = time.Time{}, false
		return time.Time{}
	}
	if executed := r.ledger.Tip().Height; c.since.IsZero() || c.committed != height || c.executed < executed {
		c.committed, c.executed = height, executed
		c.since, c.stall = now, r.links.Stall(now)
	}

	// Most of a voter's gaps close by themselves, from messages on their way.
	patience := consensus.ResendInterval(r.links.Timeout)
	if certain {
		patience /= 10
	}
	if !c.more && r.engine != nil {
		if due := c.since.Add(patience); now.Before(due) {
			return due
		}
		if r.links.ArrivingSince(now, c.since.Add(r.links.Patience())) {
			return now.Add(patience)
		}
	}

	// Another cluster is often a little ahead. Its blocks come last, or they would
	// hide a primary that shares nothing.
	to := r.bestSupplier(now, func(p *peerState) bool { return ahead(p) && r.near(p) })
	stalled := r.links.Stalled(now, c.stall)
	certain = certain && (stalled >= patience || r.horizon.Number > r.epoch.Number)
	if to == nil && (certain || c.more || r.engine == nil || stalled >= 3*r.links.Timeout) {
		to = r.bestSupplier(now, ahead)
	}
	if to == nil && certain {
		to = r.bestSupplier(now, func(*peerState) bool { return true })
	}
	if to != nil && !r.awaitsBetterThan(now, to) {
		to.blocks, c.more = r.newQuestion(now, to), false
		r.send(CatchUpLane, GetBlocks{From: height + 1}, to)
	}
	return now.Add(consensus.ResendInterval(r.links.Timeout))
}

func (r *Replica) giveUpOnBlocks(now time.Time) {
	for _, p := range r.others {
		if p.blocks != nil && r.lapsed(now, p, p.blocks) {
			p.blocks = nil
			p.rate(now, 0)
			r.rest(now, p)
		}
	}
}

// bestSupplier returns the suitable peer with the highest rating, or first one without any.
func (r *Replica) bestSupplier(now time.Time, suits func(*peerState) bool) (best *peerState) {
	for _, p := range r.others {
		available := p.blocks == nil && r.hears(now, p) && !now.Before(p.restUntil)
		switch {
		case !available || p.said.Base > r.ledger.Committed().Height || !suits(p):
		case !r.rated(now, p):
			return p
		case best == nil || p.rating > best.rating:
			best = p
		}
	}
	return best
}

// awaitsBetterThan reports whether an open question promises more than one to this peer.
// Each further question may bring another copy, and of f+1 one is with an honest peer.
func (r *Replica) awaitsBetterThan(now time.Time, candidate *peerState) bool {
	open := 0
	for _, p := range r.others {
		if p.blocks != nil {
			open++
		}
	}
	return open > max(r.cluster.F(), 1) || slices.ContainsFunc(r.others, func(p *peerState) bool {
		switch {
		case p.blocks == nil:
			return false
		case now.Sub(p.blocks.asked) < r.links.Timeout:
			return true
		case r.rated(now, candidate):
			return 2*r.answerRate(now, p, p.blocks) >= candidate.rating
		}
		return now.Sub(p.blocks.asked) < hedgeTimeouts*r.links.Timeout
	})
}

// onBlocks takes verified blocks, even ones that come after their deadline.
func (r *Replica) onBlocks(now time.Time, from *peerState, m Blocks) {
	before, speculated := r.ledger.Committed().Height, r.ledger.Tip()
	rolledBack, worth := false, 0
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
		worth += sealed.Size() + readCost
	}
	height := r.ledger.Committed().Height
	if height > before {
		r.marks[MarkCatchUp]++
		r.adopted(rolledBack)
	}
	from.said.Height = m.Height
	if from.blocks == nil {
		return
	}
	took := max(now.Sub(from.blocks.asked), time.Millisecond)
	from.blocks = nil
	from.rate(now, float64(worth)/took.Seconds())
	r.catchUp.more = height > before && m.Height > height
	if r.catchUp.more && !m.full() {
		r.rest(now, from)
	} else if height == before {
		from.restUntil = now.Add(consensus.ResendInterval(r.links.Timeout))
	}
}

// adopted tells the engine of blocks that it did not order. They are not in the
// vote log, and later votes will rest on them, so they are synced first.
func (r *Replica) adopted(rolledBack bool) {
	if r.voting() && !r.fail(r.cfg.Store.Sync()) {
		r.engine.Adopted(r.committed(), rolledBack)
	}
}
