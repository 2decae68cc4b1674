package poe

import (
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// checkCommit vouches for executed rounds, to the other replicas (Figure 6,
// line 5) and to the clients (Figure 3, line 18).
func (e *engine) checkCommit() {
	for i, run := range e.runs {
		s := e.slotOf(i)
		// No round is held in a view that has yet to start.
		if !s.HeldIn(e.View()) || run.hash == (sig.Hash{}) {
			return
		}
		if v := e.Vouch(s, run.hash); v != nil {
			e.Out.Decide(consensus.Inform{Vote: *v})
		}
	}
}

// commit makes final each executed prefix whose hash a quorum signed (Figure
// 6, line 16). Where the hashes differ, catch-up brings the right blocks.
func (e *engine) commit() {
	for i := 0; i < len(e.runs); i++ {
		s := e.slotOf(i)
		cert := s.Commit
		if cert == nil && s.Round == e.Decided() {
			cert = e.Highest()
		}
		if cert != nil && cert.Digest == e.runs[i].hash {
			e.Out.Decide(consensus.Commit{Cert: *cert})
			if i > 0 {
				e.Out.Mark(MarkMultiRound)
			}
			e.advance(s.Round, cert)
			i = -1
		}
	}
}

func (e *engine) Adopted(c consensus.Committed, rolledBack bool) {
	if rolledBack {
		e.Out.Mark(consensus.MarkRollback)
		e.runs = nil
	}
	e.advance(c.Round, c.Cert)
}

func (e *engine) advance(round uint64, cert *vote.Certificate) {
	e.runs = e.runs[min(round-e.Floor(), uint64(len(e.runs))):]
	e.Advance(round, cert)
}
