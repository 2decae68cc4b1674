package poe

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// checkCommit vouches for executed rounds, to the other replicas (Figure 6,
// line 5) and to the clients (Figure 3, line 18).
func (e *engine) checkCommit() {
	if e.changing() {
		return
	}
	for round := e.committed + 1; round <= e.executed; round++ {
		s := e.slots[round]
		if !s.heldIn(e.view) || s.hash == (sig.Hash{}) {
			return
		}
		if s.checked == nil || s.checked.View < e.view {
			s.checked = new(e.sign(vote.CheckCommit, round, s.hash))
			e.cast(*s.checked)
			e.Out.Decide(consensus.Inform{Vote: *s.checked})
		}
	}
}

// onCheckCommit counts votes of any view: a quorum is a fact, whichever view
// this replica is in.
func (e *engine) onCheckCommit(v vote.Vote) {
	s := e.slot(v.Round)
	if s == nil || !e.Out.Count(&s.checkCommits, v) || s.commit != nil {
		return
	}
	e.onCommitted(s.checkCommits.Certificate(v.Statement, e.committee.Quorum()))
}

func (e *engine) onCommitted(cert *vote.Certificate) {
	if cert == nil {
		return
	}
	if cert.Round > e.decided() {
		e.highest = cert
	}
	if s := e.slot(cert.Round); s != nil && s.commit == nil {
		s.commit = cert
	}
}

// commit makes final each executed prefix whose hash a quorum signed (Figure
// 6, line 16). Where the hashes differ, catch-up brings the right blocks.
func (e *engine) commit() {
	for round := e.committed + 1; round <= e.executed; round++ {
		s := e.slots[round]
		cert := s.commit
		if cert == nil && round == e.decided() {
			cert = e.highest
		}
		if cert != nil && cert.Digest == s.hash {
			e.Out.Decide(consensus.Commit{Cert: *cert})
			e.advance(round, cert)
		}
	}
}

func (e *engine) Adopted(c consensus.Committed, rolledBack bool) {
	if rolledBack {
		e.Out.Mark(consensus.MarkRollback)
	}
	if rolledBack || e.executed < c.Round {
		e.executed = c.Round
	}
	e.onCommitted(c.Cert)
	e.advance(c.Round, c.Cert)
}

func (e *engine) advance(round uint64, cert *vote.Certificate) {
	// The ledger reaches the disk later. This record lets a restart commit the
	// round again, and precedes every vote that the new window allows.
	e.Out.Note(commitRecord(cert))
	for ; e.committed < round; e.committed++ {
		delete(e.slots, e.committed+1)
	}
	if !e.changing() {
		e.stalledSince, e.fruitless = time.Time{}, 0
	}
}
