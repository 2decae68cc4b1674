package poe

import (
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
)

// executable reports whether the slot's held batch may be part of the ledger of
// the view last entered. For a decided round that is a guess, which the commit
// certificate's hash will test; nothing is signed on a guess. The guess lets
// the replicas that executed a round commit it, whoever kept its certificate.
func (e *engine) executable(s *slot) bool {
	if s == nil || s.held == nil {
		return false
	}
	if s.round <= e.decided() || s.held.View == e.entered.view() {
		return true
	}
	digest, planned := e.entered.planned(s.round)
	return planned && digest == s.held.Digest
}

// rollBack undoes execution from the first round that no longer belongs.
func (e *engine) rollBack() {
	for round := e.committed + 1; round <= e.executed; round++ {
		if s := e.slots[round]; !e.executable(s) || s.ran != s.held.Digest {
			e.Out.Decide(consensus.Rollback{Round: round})
			e.Out.Mark(consensus.MarkRollback)
			e.executed = round - 1
		}
	}
}

// speculate executes certified rounds in order (Figure 3, lines 15 and 17).
func (e *engine) speculate() {
	for e.executed < e.committed+window && e.executable(e.slots[e.executed+1]) {
		e.executed++
		s := e.slots[e.executed]
		s.ran = s.held.Digest
		e.Out.Decide(consensus.Speculate{Round: s.round, Batch: s.heldBatch})
	}
}

func (e *engine) Executed(round uint64, hash sig.Hash) { e.slots[round].hash = hash }
