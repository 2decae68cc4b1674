package pvp

import (
	"cmp"
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

// pace is how long a small batch may grow while the last one is uncommitted.
const pace = 10 * time.Millisecond

// growingTime is longer under load. It is not when a slow leader causes the delay, as
// every honest one would then add to it.
func (e *engine) growingTime() time.Duration {
	return max(pace, time.Duration(float64(e.Pool.QueueingDelay()/4)*e.BusyShare))
}

// batchBytes shrinks as chains are added: the largest batch of a view holds up
// the execution of all.
func (e *engine) batchBytes() int { return core.FullBudget / min(max(2*len(e.chains), 8), 32) }

func (e *engine) byView() []*chain {
	chains := slices.Clone(e.chains)
	slices.SortStableFunc(chains, func(a, b *chain) int { return cmp.Compare(a.view, b.view) })
	return chains
}

// recording reports whether this replica has yet to send its sync for the view.
func (c *chain) recording() bool { return c.own == nil || c.own.View < c.view }

// propose is the primary role of Figure 3. It returns when to try again.
func (c *chain) propose(now time.Time) (retry time.Time) {
	if c.leader(c.view) != c.Self || !c.recording() || c.full() {
		return time.Time{}
	}
	batch := request.NoOp
	if waiting := c.Pool.Waiting(); waiting > 0 && c.batches() < window/2 {
		if due := c.lastBatch.Add(c.growingTime()); waiting < c.batchBytes() && c.wanted > c.Floor() && now.Before(due) && c.BatchesCanGrow() {
			return due
		}
		batch, c.lastBatch = c.Pool.Take(now, c.batchBytes()), now
	} else if c.active() {
		c.Out.Mark(consensus.MarkNoOp)
	} else {
		return time.Time{}
	}
	p := &proposal{parent: c.tip, batch: batch}
	p.Vote = c.sign(viewOf(c.tip), batch)
	s := c.slot(c.view)
	s.proposal, s.stored = p, false
	if batch != request.NoOp {
		s.mine = batch
	}
	c.accept(s, p.Vote)
	c.Out.Push(consensus.Everyone, p)
	return time.Time{}
}

func (c *chain) sign(parent uint64, batch *request.Batch) vote.Vote {
	st := vote.Statement{Kind: vote.Sync, Instance: c.number, View: c.view}
	if batch != nil {
		st.Round, st.Digest = parent, batch.Digest
	}
	return c.committee.Sign(c.Key, c.Self, st)
}

// accept makes a proposal and this replica's sync for it durable.
func (c *chain) accept(s *slot, own vote.Vote) {
	c.store(s)
	c.persistSync(own)
	if len(s.proposal.batch.Requests) > 0 {
		c.want(c.view)
	}
}

// awaitTurn wakes the network for a replica that has requests and leads no chain.
func (e *engine) awaitTurn() {
	if e.Pool.Waiting() == 0 {
		return
	}
	var turn uint64
	for _, c := range e.chains {
		view := c.view
		if !c.recording() || c.leader(view) == e.Self {
			view++
		}
		n := len(e.group)
		view += uint64((e.Self - c.leader(view) + n) % n)
		if turn == 0 || view < turn {
			turn = view
		}
	}
	// A chain goes on for two views after the one that it commits.
	before := e.wanted
	e.want(max(turn, 3) - 2)
	if e.wanted > before {
		e.Out.Send(consensus.Everyone, wake{e.wanted})
	}
}

func (c *chain) onProposal(p *proposal) {
	c.prepare(p.parent)
	c.synchronizeOnTip()
	c.onSync(sync{Vote: p.Vote})
	if s := c.near(p.View); s != nil && s.proposal == nil {
		s.proposal = p
		if len(p.batch.Requests) > 0 {
			c.want(p.View)
		}
	} else {
		c.offer(p)
	}
}

// offer keeps a proposal that a certificate names.
func (c *chain) offer(p *proposal) bool {
	s := c.slots[p.View]
	if s == nil || s.cert == nil || s.cert.Statement != p.Statement || s.complete() {
		return false
	}
	s.proposal, s.stored = p, false
	return true
}

// vote is the backup role of Figure 3. The parent's certificate satisfies A1.
// Only one proposal is certified in the view of the lock, so A2 or A3 holds just
// if the parent is no older than that.
func (c *chain) vote(now time.Time) {
	s := c.slots[c.view]
	if s == nil || s.proposal == nil || !c.recording() || c.full() {
		return
	}
	p := s.proposal
	if p.Round < c.lock {
		c.Out.Mark(MarkLocked)
		c.syncEmpty()
		return
	}
	if consensus.FromTheFuture(now, p.batch) || len(p.batch.Requests) > 0 && c.batches() >= window {
		return
	}
	c.prepare(p.parent)
	v := c.sign(p.Round, p.batch)
	c.accept(s, v)
	c.Out.Send(consensus.Topic, sync{Vote: v})
}
