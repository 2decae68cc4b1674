package pvp

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

// growingTime is longer under load. It is not when a slow leader causes the delay, as
// every honest one would then add to it.
func (e *engine) growingTime() time.Duration {
	return max(leastGrowingTime, time.Duration(float64(e.Pool.QueueingDelay()/4)*e.BusyShare))
}

// A batch gets between these shares of the bytes that may be in flight.
const (
	fewestBudgetShares = 8
	mostBudgetShares   = 32
)

// batchBytes shrinks as chains are added, since the largest batch of a view holds up the execution
// of all.
func (e *engine) batchBytes() int {
	return core.FullBudget / min(max(2*len(e.chains), fewestBudgetShares), mostBudgetShares)
}

func (e *engine) byView() []*chain {
	chains := slices.Clone(e.chains)
	slices.SortStableFunc(chains, func(a, b *chain) int { return cmp.Compare(a.view, b.view) })
	return chains
}

// recording reports whether this replica has yet to send its sync for the view.
func (c *chain) recording() bool { return c.own == nil || c.own.View < c.view }

func (c *chain) owesProposal() bool { return c.leader(c.view) == c.Self && c.recording() }

// propose is the primary role of Figure 3. It returns when to try again.
func (c *chain) propose(now time.Time) (retry time.Time) {
	if !c.owesProposal() || c.full() {
		return time.Time{}
	}
	batch, retry := c.nextBatch(now)
	if batch == nil {
		return retry
	}
	p := &proposal{Vote: c.sign(viewOf(c.tip), batch), parent: c.tip, batch: batch}
	s := c.slot(c.view)
	s.proposal, s.stored = p, false
	if batch != request.NoOp {
		s.mine = batch
	}
	c.accept(s, p.Vote)
	c.Out.Push(consensus.Everyone, p)
	return time.Time{}
}

// nextBatch returns requests, or a no-op if the chain must go on without any. It returns nil if
// there is nothing to propose yet.
func (c *chain) nextBatch(now time.Time) (batch *request.Batch, retry time.Time) {
	waiting := c.Pool.Waiting()
	if waiting == 0 || c.isIgnored() || c.batches() >= window/2 {
		if !c.active() {
			return nil, time.Time{}
		}
		c.Out.Mark(consensus.MarkNoOp)
		return request.NoOp, time.Time{}
	}
	due := c.lastBatch.Add(c.growingTime())
	othersInFlight := c.wanted > c.Floor()
	if waiting < c.batchBytes() && othersInFlight && now.Before(due) && c.BatchesCanGrow() {
		return nil, due
	}
	c.lastBatch = now
	return c.Pool.Take(now, c.batchBytes()), time.Time{}
}

const mostIgnoredBytes = 16 << 10

// isIgnored reports whether the others seem to be skipping this replica. It then proposes only no-ops,
// until one is certified. To send the same requests in each of its views would fill its line, and
// the next proposal that the others do wait for would come behind all of those.
func (e *engine) isIgnored() bool { return e.ignoredBytes > mostIgnoredBytes }

// viewsToCommit is how many further views a chain needs to commit one.
const viewsToCommit = 2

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
	turn := uint64(math.MaxUint64)
	for _, c := range e.chains {
		turn = min(turn, c.nextOwnView())
	}
	before := e.wanted
	e.want(max(turn, viewsToCommit+1) - viewsToCommit)
	if e.wanted > before {
		e.Out.Send(consensus.Everyone, wake{e.wanted})
	}
}

// nextOwnView is the next view in which this replica leads the chain.
func (c *chain) nextOwnView() uint64 {
	view := c.view
	if !c.recording() || c.leader(view) == c.Self {
		view++
	}
	n := len(c.group)
	return view + uint64((c.Self-c.leader(view)+n)%n)
}

// keepIfCertified keeps a proposal that a certificate names.
func (c *chain) keepIfCertified(p *proposal) {
	s := c.slots[p.View]
	if s == nil || s.cert == nil || s.cert.Statement != p.Statement || s.complete() {
		return
	}
	s.proposal, s.stored = p, false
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
		c.keepIfCertified(p)
	}
}

// vote is the backup role of Figure 3. The parent's certificate satisfies rule A1.
//
// A replica refuses a proposal whose parent is older than its lock. The locked proposal may be
// committed elsewhere, and a branch from before it would leave it out. Only one proposal is
// certified in the view of the lock, so this one comparison covers rules A2 and A3.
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
	noRoom := len(p.batch.Requests) > 0 && c.batches() >= window
	if consensus.FromTheFuture(now, p.batch) || noRoom {
		return
	}
	c.prepare(p.parent)
	v := c.sign(p.Round, p.batch)
	c.accept(s, v)
	c.voting.Cast(now, sync{Vote: v}, c.position())
}

// leastGrowingTime is how long a small batch may grow while the last one is uncommitted.
const leastGrowingTime = 10 * time.Millisecond
