package poe

import (
	"iter"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// slot is what a replica knows of one uncommitted round.
type slot struct {
	round                  uint64
	prepares, checkCommits vote.Tally

	// prepared is this replica's newest prepare. It is persisted with its batch.
	prepared      *acceptance
	preparedBatch *request.Batch
	// held is the newest certificate whose batch is here. It is persisted with
	// that batch, and outlives any rollback.
	held      *vote.Certificate
	heldBatch *request.Batch
	// cert is the newest certificate, whose batch may still be missing.
	cert *vote.Certificate
	// offered is a batch that has arrived but is not persisted yet.
	offered *request.Batch

	// ran is the batch that was executed, and hash the header that it gave.
	ran, hash sig.Hash
	// checked is this replica's newest check-commit.
	checked *vote.Vote
	commit  *vote.Certificate
}

// stored returns the persisted batch with the digest, or nil.
func (s *slot) stored(digest sig.Hash) *request.Batch {
	switch {
	case s.held != nil && s.held.Digest == digest:
		return s.heldBatch
	case s.prepared != nil && s.prepared.Digest == digest:
		return s.preparedBatch
	}
	return nil
}

// batch returns the batch with the digest, or nil.
func (s *slot) batch(digest sig.Hash) *request.Batch {
	if s.offered != nil && s.offered.Digest == digest {
		return s.offered
	}
	return s.stored(digest)
}

func (s *slot) preparedIn(view uint64) bool  { return s.prepared != nil && s.prepared.View == view }
func (s *slot) certifiedIn(view uint64) bool { return s.cert != nil && s.cert.View == view }
func (s *slot) heldIn(view uint64) bool      { return s.held != nil && s.held.View == view }

// slot returns the slot of a round, or nil if the round is outside the window.
func (e *engine) slot(round uint64) *slot {
	if round <= e.committed || round > e.committed+window {
		return nil
	}
	return e.anySlot(round)
}

func (e *engine) anySlot(round uint64) *slot {
	s := e.slots[round]
	if s == nil {
		s = &slot{round: round}
		e.slots[round] = s
	}
	return s
}

// open yields the slots of the window, in order.
func (e *engine) open() iter.Seq[*slot] {
	return func(yield func(*slot) bool) {
		left := len(e.slots)
		for round, last := e.committed+1, e.committed+window; round <= last && left > 0; round++ {
			if s := e.slots[round]; s != nil {
				if left--; !yield(s) {
					return
				}
			}
		}
	}
}

// proposalFor returns the current primary's prepare for the slot, or nil.
func (e *engine) proposalFor(s *slot) *vote.Vote {
	if v := s.prepares.Of(e.primary()); v != nil && v.View == e.view {
		return v
	}
	return nil
}
