package core

import (
	"cmp"
	"iter"
	"time"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// Slot is what a replica knows of one uncommitted round.
type Slot struct {
	Round             uint64
	prepares, seconds vote.Tally
	partials

	// prepared is this replica's newest prepare. It is persisted with its batch.
	prepared      *acceptance
	preparedBatch *request.Batch
	// Held is the newest certificate whose batch is here. It is persisted with
	// that batch, and outlives any rollback.
	Held      *vote.Certificate
	HeldBatch *request.Batch
	// cert is the newest certificate, whose batch may still be missing.
	cert *vote.Certificate
	// offered is a batch that has arrived but is not persisted yet.
	offered *request.Batch

	// missedSince is when others were seen to have a proposal that was not on its way here.
	// askedIn is one more than the view in which it was then asked for.
	missedSince time.Time
	askedIn     uint64

	// checked is this replica's newest vote of the second phase, and Commit a
	// quorum of such votes.
	checked *vote.Vote
	Commit  *vote.Certificate
	// Settled is the batch that Commit names, if it names one and that is here.
	Settled *request.Batch
}

// stored returns the persisted batch with the digest, or nil.
func (s *Slot) stored(digest sig.Hash) *request.Batch {
	switch {
	case s.Held != nil && s.Held.Digest == digest:
		return s.HeldBatch
	case s.Settled != nil && s.Settled.Digest == digest:
		return s.Settled
	case s.prepared != nil && s.prepared.Digest == digest:
		return s.preparedBatch
	}
	return nil
}

// batch returns the batch with the digest, or nil.
func (s *Slot) batch(digest sig.Hash) *request.Batch {
	if s.offered != nil && s.offered.Digest == digest {
		return s.offered
	}
	if digest == request.NoOp.Digest {
		return request.NoOp
	}
	return cmp.Or(s.stored(digest), stopBatchOf(digest))
}

func (s *Slot) preparedIn(view uint64) bool  { return s.prepared != nil && s.prepared.View == view }
func (s *Slot) certifiedIn(view uint64) bool { return s.cert != nil && s.cert.View == view }

// HeldIn reports whether the slot is certified in the view, and has the batch.
func (s *Slot) HeldIn(view uint64) bool { return s.Held != nil && s.Held.View == view }

// At returns the slot of a round, or nil if nothing is known of it.
func (c *Core) At(round uint64) *Slot { return c.slots[round] }

// Belongs reports whether the slot's held batch may be part of the ledger of the
// view last entered. For a decided round that is a guess.
func (c *Core) Belongs(s *Slot) bool {
	if s == nil || s.Held == nil {
		return false
	}
	if s.Round <= c.Decided() || s.Held.View == c.entered.view() {
		return true
	}
	digest, planned := c.entered.planned(s.Round)
	return planned && digest == s.Held.Digest
}

// slot returns the slot of a round, or nil if the round is outside the window.
func (c *Core) slot(round uint64) *Slot {
	if round <= c.committed || round > c.committed+Window {
		return nil
	}
	return c.anySlot(round)
}

func (c *Core) anySlot(round uint64) *Slot {
	s := c.slots[round]
	if s == nil {
		s = &Slot{Round: round}
		c.slots[round] = s
	}
	return s
}

// open yields the slots of the window, in order.
func (c *Core) open() iter.Seq[*Slot] {
	return func(yield func(*Slot) bool) {
		left := len(c.slots)
		for round, last := c.committed+1, c.committed+Window; round <= last && left > 0; round++ {
			if s := c.slots[round]; s != nil {
				if left--; !yield(s) {
					return
				}
			}
		}
	}
}

// proposalFor returns the current primary's prepare for the slot, or nil.
func (c *Core) proposalFor(s *Slot) *vote.Vote {
	if v := s.prepares.Of(c.primary()); v != nil && v.View == c.view {
		return v
	}
	return nil
}
