package core

import (
	"slices"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// Vouch casts the second vote for a slot, once in each view. It returns the vote
// if it is new.
func (c *Core) Vouch(s *Slot, digest sig.Hash) *vote.Vote {
	if s.checked != nil && s.checked.View == c.view {
		return nil
	}
	s.checked = new(c.sign(c.Second, s.Round, digest))
	c.share(s, *s.checked)
	return s.checked
}

// onSecond counts votes of any view: a quorum is a fact, whichever view this
// replica is in.
func (c *Core) onSecond(v vote.Vote) {
	if s := c.slot(v.Round); s != nil {
		c.Learn(c.Out.Count(&s.seconds, v, c.group.Quorum()))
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
	switch {
	case cert.Instance != c.instance:
	case cert.Kind == vote.Prepare:
		c.onPrepared(cert)
	case cert.Kind == c.Second:
		if c.Stops && Penalty(cert.Digest) > 0 {
			c.onStop(cert)
		}
		if s := c.slot(cert.Round); s != nil && s.Commit == nil {
			s.Commit = cert
		}
	}
}

// settles reports whether the second certificate names the batch, as in PBFT.
// The round is then decided, although it stays until a floor passes it.
func (c *Core) settles() bool { return c.Second == vote.Commit }

// Settle records the batches whose commit certificates are here. The records are
// durable before anything that is persisted later.
func (c *Core) Settle() {
	for s := range c.open() {
		if s.Commit == nil || s.Settled != nil {
			continue
		}
		if batch := s.batch(s.Commit.Digest); batch != nil {
			c.Out.Note(roundRecord(recordSettled, s.Commit, batch, s.stored(batch.Digest) != nil))
			s.Settled = batch
			c.progress()
		}
	}
}

// Offer takes a commit certificate with its batch, from outside the instance.
func (c *Core) Offer(cert *vote.Certificate, batch *request.Batch) {
	c.Learn(cert)
	c.offer(cert.Round, batch)
}

// Advance moves the floor up to a round, which cert proves.
func (c *Core) Advance(round uint64, cert *vote.Certificate) {
	c.Learn(cert)
	if round <= c.committed {
		return
	}
	// The ledger reaches the disk later. This record lets a restart commit the
	// round again, and precedes every vote that the new window allows. A merger
	// keeps its own.
	if !c.settles() {
		c.Out.Note(commitRecord(cert))
	}
	for r := range c.slots {
		if r <= round {
			delete(c.slots, r)
		}
	}
	c.committed = round
	c.forgetStops()
	// Rounds in which a stopped instance has no part say nothing of its leader.
	if !c.Stopping() {
		c.progress()
	}
}

func (c *Core) progress() {
	if !c.Changing() {
		c.stopTimers()
		c.fruitless = 0
	}
}
