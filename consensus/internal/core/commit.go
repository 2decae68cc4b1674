package core

import (
	"maps"
	"slices"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// CastSecondVote votes in the second phase of a round, once in each view. It returns the vote if
// it is new, and otherwise nil.
//
// The vote needs no record of its own. The round's certificate is in the vote log, and a replica
// that restarts derives the same vote from that.
func (c *Core) CastSecondVote(s *Slot, digest sig.Hash) *vote.Vote {
	if s.secondVote != nil && s.secondVote.View == c.view {
		return nil
	}
	s.secondVote = new(c.sign(c.SecondVote, s.Round, digest))
	c.Voting.Cast(*s.secondVote)
	return s.secondVote
}

// onSecondVote counts votes of any view. A quorum is a fact, whichever view this replica is in.
func (c *Core) onSecondVote(v vote.Vote) {
	if s := c.SlotFor(v.Round); s != nil {
		c.Learn(c.Out.Count(&s.secondVotes, v, c.Group.Quorum()))
	}
}

// Learn takes a verified certificate of any kind, or nil.
func (c *Core) Learn(cert *vote.Certificate) {
	if cert == nil {
		return
	}
	if slices.Contains(c.Floors, cert.Kind) && cert.Round > c.Decided() {
		c.highest = cert
	}
	if cert.Instance != c.instance {
		return
	}
	if cert.Kind == vote.Prepare {
		c.onPrepared(cert)
	}
	if c.commits(cert) {
		c.Agenda.OnCommit(cert)
		if s := c.SlotFor(cert.Round); s != nil && s.Commit == nil {
			s.Commit = cert
		}
	}
}

// commits reports whether a certificate of the instance makes its round final.
//
// The prepares of all replicas do so where the second vote would only repeat their batch.
func (c *Core) commits(cert *vote.Certificate) bool {
	if !c.secondVoteNamesBatch() {
		return slices.Contains(c.Floors, cert.Kind)
	}
	if c.FastPath && cert.Kind == vote.Prepare {
		return len(cert.Signers()) == len(c.Group) && c.decidesFast(cert.View)
	}
	return cert.Kind == c.SecondVote
}

// decidesFast reports whether the view has a fast path. Where a batch can end the plan, only the
// first view of an incarnation does. A later one may follow a view that has prepared such a batch in
// an earlier round. Unless the second phase has displaced that batch, the next view could take it
// up, and drop the round that was decided.
func (r Rules) decidesFast(view uint64) bool {
	_, attempt := vote.Incarnation(view)
	return r.EndsPlan == nil || attempt == 0
}

// isCommitted reports whether the slot, which may be nil, has a quorum that decides its batch.
func (c *Core) isCommitted(s *Slot) bool {
	return s != nil && s.Commit != nil && c.secondVoteNamesBatch()
}

// Settle records each committed batch that has arrived. The records are durable before anything
// that is persisted later.
func (c *Core) Settle() {
	for s := range c.Open() {
		if s.Commit == nil || s.Settled != nil {
			continue
		}
		if batch := s.batch(s.Commit.Digest); batch != nil {
			c.Out.Note(roundRecord(recordSettled, s.Commit, batch, s.stored(batch.Digest) != nil))
			s.Settled = batch
			c.noteProgress()
		}
	}
}

// Offer takes a commit certificate with its batch, from outside the instance.
func (c *Core) Offer(cert *vote.Certificate, batch *request.Batch) {
	c.Learn(cert)
	c.offer(cert.Round, batch)
}

// Advance moves the floor up to a round, which cert proves.
func (c *Core) Advance(floor uint64, cert *vote.Certificate) {
	c.Learn(cert)
	if floor <= c.floor {
		return
	}
	// The ledger reaches the disk later than the vote log. This record lets a restart commit the
	// round again, and it precedes every vote that the new window allows. Floors that are not the
	// core's own certificates are recorded by whoever makes them.
	if !c.secondVoteNamesBatch() {
		c.Out.Note(CertificateRecord(cert))
	}
	maps.DeleteFunc(c.slots, func(round uint64, _ *Slot) bool { return round <= floor })
	c.floor = floor
	// A view that must reach its last round is not helped by the rounds of other instances.
	if !c.viewHasLastRound() {
		c.noteProgress()
	}
}
