package core

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

// propose is the primary role of Figure 3. It returns when to try again.
func (c *Core) propose(now time.Time) (retry time.Time) {
	if c.Changing() || c.Primary() != c.Self {
		return time.Time{}
	}
	var inFlight InFlight
	for round := c.Start() + 1; round <= c.floor+Window; round++ {
		if !c.isProposed(c.slots[round]) {
			batch, retry := c.batchFor(now, round, inFlight)
			if batch == nil {
				return retry
			}
			c.sendProposal(now, round, batch)
		}
		inFlight.Rounds++
		if batch := c.slots[round].ownPrepareBatch; batch != nil {
			inFlight.Bytes += len(batch.Raw)
		}
	}
	return time.Time{}
}

func (c *Core) isProposed(s *Slot) bool {
	return s != nil && (s.preparedIn(c.view) || c.proposalFor(s) != nil)
}

// batchFor returns the batch that the new-view plans for a round, or else a new one.
func (c *Core) batchFor(now time.Time, round uint64, inFlight InFlight) (batch *request.Batch, retry time.Time) {
	digest, planned := c.Planned(round)
	if !planned {
		return c.Agenda.Next(now, round, inFlight)
	}
	batch = c.find(round, digest)
	if batch != nil {
		c.Out.Mark(consensus.MarkRepropose)
	}
	return batch, time.Time{}
}

func (c *Core) sendProposal(now time.Time, round uint64, batch *request.Batch) {
	v := c.sign(vote.Prepare, round, batch.Digest)
	c.persistPrepare(c.SlotFor(round), prepareRecord{v, v.Share}, batch)
	if _, planned := c.Planned(round); planned {
		c.Out.Send(consensus.Everyone, proposal{v, batch}) // most have the batch already
	} else {
		c.Out.Push(consensus.Everyone, proposal{v, batch})
	}
	c.SendVote(consensus.Self, v)
	c.Voting.Proposed(v)
	delete(c.gathered, batch.Digest)
	c.lastProposal = now
}
