package poe

import (
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// MarkMultiRound counts the rounds that a later round's certificate committed.
const MarkMultiRound consensus.Mark = "multi-round-commit"

// CheckCommit signs each executed block, for the other replicas (Figure 6, line 5) and for the
// clients (Figure 3, line 18).
//
// It stops at the first round that is not prepared in the current view. A result depends on every
// earlier block, and a view change keeps only the newest certificate of each round. If an earlier
// round had just a certificate of an older view, some other replica might hold a newer one for
// another batch. The next view would take that batch, and the result that a client had accepted
// would be lost.
func (e *Engine) CheckCommit() {
	for _, x := range e.executed {
		s := e.At(x.Round)
		if !s.HeldIn(e.View()) || x.Block == (sig.Hash{}) {
			return
		}
		newVote := e.CastSecondVote(s, x.Block)
		if newVote != nil {
			e.Out.Decide(consensus.Inform{Vote: *newVote})
		}
	}
}

// Commit makes the speculation final up to each block whose hash a quorum has signed (Figure 6,
// line 16). If the quorum has signed another hash, this replica executed a wrong batch, and
// catch-up brings it the right blocks.
func (e *Engine) Commit() {
	// Each commit shortens e.executed, but the loop goes on over the rounds that it began with.
	for _, x := range e.executed {
		cert := e.commitCertificate(x.Round)
		if cert == nil || cert.Digest != x.Block {
			continue
		}
		e.Out.Decide(consensus.Commit{Cert: *cert})
		if x.Round > e.Floor()+1 {
			e.Out.Mark(MarkMultiRound)
		}
		e.advanceFloor(x.Round, cert)
	}
}

// commitCertificate returns a quorum of check-commits for a round, or nil.
func (e *Engine) commitCertificate(round uint64) *vote.Certificate {
	cert := e.At(round).Commit
	if cert == nil && round == e.Decided() {
		return e.Highest()
	}
	return cert
}

// Adopted implements consensus.Engine.
func (e *Engine) Adopted(c consensus.Committed, rolledBack bool) {
	if rolledBack {
		e.Out.Mark(consensus.MarkRollback)
		e.executed = nil
	}
	e.advanceFloor(c.Round, c.Cert)
}

func (e *Engine) advanceFloor(floor uint64, cert *vote.Certificate) {
	for len(e.executed) > 0 && e.executed[0].Round <= floor {
		e.executed = e.executed[1:]
	}
	e.Advance(floor, cert)
}
