package core

import (
	"cmp"
	"iter"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// Slot is what a replica knows of one round of its window.
type Slot struct {
	Round                 uint64
	prepares, secondVotes vote.Tally

	// ownPrepare is this replica's newest prepare. It is persisted with its batch.
	ownPrepare      *prepareRecord
	ownPrepareBatch *request.Batch
	// Prepared is the newest prepared certificate. Its batch may still be missing.
	Prepared *vote.Certificate
	// Held is the newest prepared certificate whose batch is here. It is persisted with that batch.
	//
	// It outlives a rollback. A view that leaves the round out may fail before it commits anything,
	// and the next view may then need this certificate again.
	Held      *vote.Certificate
	HeldBatch *request.Batch
	// offered is a batch that has arrived but is not persisted yet.
	offered *request.Batch

	// missed times a proposal that others have and that is not on its way here.
	// askedIn is one more than the view in which it was then asked for.
	missed  consensus.MissedBatch
	askedIn uint64

	// secondVote is this replica's newest vote of the second phase, and Commit is a quorum of
	// such votes, or what stands for that on a fast path.
	secondVote *vote.Vote
	Commit     *vote.Certificate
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
	case s.ownPrepare != nil && s.ownPrepare.Digest == digest:
		return s.ownPrepareBatch
	}
	return nil
}

// batch returns the batch with the digest, or nil.
func (s *Slot) batch(digest sig.Hash) *request.Batch {
	if s.offered != nil && s.offered.Digest == digest {
		return s.offered
	}
	return cmp.Or(request.Builtin(digest), s.stored(digest))
}

func (s *Slot) preparedIn(view uint64) bool { return s.ownPrepare != nil && s.ownPrepare.View == view }

// HasPrepared reports whether this replica has prepared the batch in the view.
func (s *Slot) HasPrepared(view uint64, digest sig.Hash) bool {
	return s.preparedIn(view) && s.ownPrepare.Digest == digest
}

// CertifiedIn reports whether the slot has a prepared certificate of the view.
func (s *Slot) CertifiedIn(view uint64) bool { return s.Prepared != nil && s.Prepared.View == view }

// HeldIn reports whether the slot is certified in the view, and has the batch.
func (s *Slot) HeldIn(view uint64) bool { return s.Held != nil && s.Held.View == view }

// At returns the slot of a round, or nil if nothing is known of it.
func (c *Core) At(round uint64) *Slot { return c.slots[round] }

// AwaitedCertificate returns the phase of a round in which this replica has voted in the view, and
// has yet to learn that a quorum has.
func (c *Core) AwaitedCertificate(round uint64) (phase vote.Kind, awaits bool) {
	s := c.slots[round]
	switch {
	case s == nil || s.Commit != nil:
		return phase, false
	case s.CertifiedIn(c.view):
		return c.SecondVote, s.secondVote != nil && s.secondVote.View == c.view
	}
	return vote.Prepare, s.preparedIn(c.view)
}

// Candidate returns the slot's batch that may be part of the ledger of the view last entered, and
// the view of the evidence for it. That is a held certificate or, on a fast path, this replica's own
// prepare. For a decided round the batch is a guess. It is nil if there is none.
func (c *Core) Candidate(s *Slot) (batch *request.Batch, view uint64) {
	if s == nil {
		return nil, 0
	}
	if s.Held != nil && c.fitsView(s.Held.Statement) {
		batch, view = s.HeldBatch, s.Held.View
	}
	own := s.ownPrepare
	if c.FastPath && own != nil && c.fitsView(own.Statement) && (batch == nil || own.View > view) {
		return s.ownPrepareBatch, own.View
	}
	return batch, view
}

// Belongs reports whether the slot has a candidate.
func (c *Core) Belongs(s *Slot) bool {
	batch, _ := c.Candidate(s)
	return batch != nil
}

func (c *Core) fitsView(prepare vote.Statement) bool {
	if prepare.Round <= c.Decided() || prepare.View == c.entered.view() {
		return true
	}
	digest, planned := c.entered.planned(prepare.Round)
	return planned && digest == prepare.Digest
}

// SlotFor returns the slot of a round, which it makes if need be. It returns nil for a round
// outside the window, or a liar could fill the memory with votes for rounds far ahead.
func (c *Core) SlotFor(round uint64) *Slot {
	if round <= c.floor || round > c.floor+Window {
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

// Open yields the slots of the window, in order.
func (c *Core) Open() iter.Seq[*Slot] {
	return func(yield func(*Slot) bool) {
		unseen, last := len(c.slots), c.floor+Window
		for round := c.floor + 1; round <= last && unseen > 0; round++ {
			s := c.slots[round]
			if s == nil {
				continue
			}
			unseen--
			if !yield(s) {
				return
			}
		}
	}
}

// LastRoundsWith returns the last rounds in which a matching batch is proposed, and is certified.
// Prepares of f+1 count as a proposal, because the primary may have kept this replica in the dark.
func (c *Core) LastRoundsWith(matches func(digest sig.Hash) bool) (proposed, certified uint64) {
	for s := range c.Open() {
		committed := s.Commit != nil && matches(s.Commit.Digest)
		if committed || s.CertifiedIn(c.view) && matches(s.Prepared.Digest) {
			proposed, certified = s.Round, s.Round
		} else if st := c.proposedStatement(s); st != nil && matches(st.Digest) {
			proposed = s.Round
		}
	}
	return proposed, certified
}

func (c *Core) proposedStatement(s *Slot) *vote.Statement {
	if proposed := c.proposalFor(s); proposed != nil {
		return &proposed.Statement
	}
	if backers := c.backers(s); backers != nil {
		return &backers.Statement
	}
	return nil
}

// proposalFor returns the current primary's prepare for the slot, or nil.
func (c *Core) proposalFor(s *Slot) *vote.Vote {
	if v := s.prepares.Of(c.Primary()); v != nil && v.View == c.view {
		return v
	}
	return nil
}

// LastRoundWhere returns the last round after the floor, and up to through, whose slot matches. It
// returns zero if there is none. After a restart, that round may lie past the window.
func (c *Core) LastRoundWhere(through uint64, matches func(*Slot) bool) (last uint64) {
	for round, s := range c.slots {
		if round > max(last, c.floor) && round <= through && matches(s) {
			last = round
		}
	}
	return last
}

// LastSettled is the last round up to through that is settled with requests, or zero.
func (c *Core) LastSettled(through uint64) uint64 {
	return c.LastRoundWhere(through, func(s *Slot) bool { return s.Settled != nil && len(s.Settled.Requests) > 0 })
}
