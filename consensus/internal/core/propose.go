package core

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

const (
	// MaxInFlight is half of the window, so that a backup which is a few commits
	// behind still votes.
	MaxInFlight = Window / 2
	// FullBudget keeps the work ahead of a new request short.
	FullBudget = 2 << 20
	// batchesInBudget lets some batches travel while others are voted on.
	batchesInBudget = 8
	// pace is how long a small batch may grow while a round is in flight, and half
	// as long again for each further one. Under load it may grow for longer.
	pace = 10 * time.Millisecond
)

// propose is the primary role of Figure 3. It returns when to try again.
func (c *Core) propose(now time.Time) (retry time.Time) {
	if c.Changing() || c.primary() != c.Self {
		return time.Time{}
	}
	inFlight, bytes := 0, 0
	for round := c.Start() + 1; round <= c.committed+Window; round++ {
		s := c.slots[round]
		if s != nil && (s.preparedIn(c.view) || c.proposalFor(s) != nil) {
			if inFlight++; s.preparedBatch != nil {
				bytes += len(s.preparedBatch.Raw)
			}
			continue
		}
		var batch *request.Batch
		send := c.Out.Push
		if digest, planned := c.entered.planned(round); planned {
			send = c.Out.Send // most have the batch already
			if batch = c.find(round, digest); batch == nil {
				return time.Time{}
			}
			c.Out.Mark(consensus.MarkRepropose)
		} else if c.Stopping() {
			if round != c.stopRound() {
				return time.Time{}
			}
			batch = c.stopBatch(round)
		} else if batch, retry = c.nextBatch(now, round, inFlight, bytes); batch == nil {
			return retry
		}
		v := c.sign(vote.Prepare, round, batch.Digest)
		c.persistPrepare(c.slot(round), acceptance{v, v.Share}, batch)
		send(consensus.Everyone, proposal{v, batch})
		c.Out.Send(consensus.Self, voteMessage{v})
		if c.Linear {
			c.share(c.slots[round], v)
		}
		delete(c.gathered, batch.Digest)
		c.lastProposal = now
		inFlight, bytes = inFlight+1, bytes+len(batch.Raw)
	}
	return time.Time{}
}

// nextBatch returns a new batch for the round, or when to ask again.
func (c *Core) nextBatch(now time.Time, round uint64, inFlight, bytes int) (*request.Batch, time.Time) {
	waiting, batchBytes, gap := c.Pool.Waiting(), c.Budget/batchesInBudget, max(pace, c.Pool.Crowding())
	// Each round costs every replica the same signatures and fsyncs, however small.
	if gap > 2*pace {
		batchBytes = min(c.Budget/2, FullBudget/4)
	}
	switch demanded := round <= c.demanded(max(c.Demand, c.Wish)); {
	case demanded && (waiting == 0 || bytes >= c.Budget):
		c.Out.Mark(consensus.MarkNoOp)
		return request.NoOp, time.Time{}
	case demanded:
	case waiting == 0 || inFlight >= MaxInFlight || c.InOrder && inFlight > 0 || bytes >= c.Budget:
		return nil, time.Time{}
	case c.Stops && round > c.committed+MaxInFlight:
		return nil, time.Time{} // the other instances would not follow yet
	case inFlight > 0 && waiting < batchBytes && c.BatchRequests != 1:
		if due := c.lastProposal.Add(gap * time.Duration(inFlight+1) / 2); now.Before(due) {
			return nil, due
		}
	}
	return c.Pool.Take(now, batchBytes), time.Time{}
}

func (c *Core) demanded(round uint64) uint64 { return min(round, c.committed+MaxInFlight) }
