package poe

import (
	"time"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

// maxClockLead is how far a proposal's time may be ahead of a voter's clock. It
// stops a primary from expiring all requests by leaping into the future.
const maxClockLead = 30 * time.Second

func (e *engine) onProposal(m proposal) {
	e.onPrepare(m.Vote)
	if m.View == e.view {
		e.offer(m.Round, m.batch)
	}
}

// offer keeps a batch if its round is waiting for it.
func (e *engine) offer(round uint64, batch *request.Batch) bool {
	s := e.slots[round]
	if s == nil {
		return false
	}
	if wanted := e.wanted(s); wanted == nil || wanted.Digest != batch.Digest {
		return false
	}
	s.offered = batch
	return true
}

// wanted returns the statement whose batch the slot lacks, or nil.
func (e *engine) wanted(s *slot) *vote.Statement {
	var st *vote.Statement
	if s.certifiedIn(e.view) {
		st = &s.cert.Statement
	} else if p := e.proposalFor(s); p != nil {
		st = &p.Statement
	}
	if st == nil || s.batch(st.Digest) != nil {
		return nil
	}
	return st
}

func (e *engine) onPrepare(v vote.Vote) {
	s := e.slot(v.Round)
	if s == nil || !e.Out.Count(&s.prepares, v) || v.View < e.view || s.certifiedIn(v.View) {
		return
	}
	e.onPrepared(s.prepares.Certificate(v.Statement, e.committee.Quorum()))
}

// onPrepared takes a certificate, counted here or passed on by a peer. The
// second is how a replica in the dark prepares (Figure 6, line 11).
func (e *engine) onPrepared(cert *vote.Certificate) {
	if cert == nil {
		return
	}
	if s := e.slot(cert.Round); s != nil && (s.cert == nil || s.cert.View < cert.View) {
		s.cert = cert
	}
}

// prepare votes for the view's first proposal in each round (Figure 3, line 10).
func (e *engine) prepare(now time.Time) {
	if e.changing() {
		return
	}
	for s := range e.open() {
		p := e.proposalFor(s)
		// The vote log forgets decided rounds, so a vote there might be a second.
		if p == nil || s.preparedIn(e.view) || s.round <= e.decided() {
			continue
		}
		digest, planned := e.entered.planned(s.round)
		if planned && digest != p.Digest {
			e.complain(e.view)
			continue
		}
		batch := s.batch(p.Digest)
		if batch == nil || !planned && batch.Time > now.Add(maxClockLead).UnixMilli() {
			continue
		}
		v := e.sign(vote.Prepare, s.round, p.Digest)
		e.persistPrepare(s, acceptance{v, p.Share}, batch)
		e.cast(v)
	}
}

// certify stores each certificate of the view whose batch is here (Figure 3,
// line 16).
func (e *engine) certify() {
	if e.changing() {
		return
	}
	for s := range e.open() {
		if s.certifiedIn(e.view) && !s.heldIn(e.view) {
			if batch := s.batch(s.cert.Digest); batch != nil {
				e.persistHeld(s, s.cert, batch)
			}
		}
	}
}
