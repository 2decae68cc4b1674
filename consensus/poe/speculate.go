package poe

import (
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
)

// speculate executes prepared rounds in order (Figure 3, lines 15 and 17).
//
// It also executes a round that others have committed, with the batch that this replica holds
// for it. That batch may be the wrong one, so checkCommit signs nothing for it unless it is
// prepared in the current view. If it is the right one, its block matches the others'
// certificate, and the replica commits it without a fetch.
func (e *engine) speculate() {
	for len(e.executed) < core.Window {
		s := e.At(e.Floor() + uint64(len(e.executed)) + 1)
		if !e.Belongs(s) {
			return
		}
		e.executed = append(e.executed, execution{round: s.Round, batch: s.Held.Digest})
		e.Out.Decide(consensus.Speculate{Round: s.Round, Batch: s.HeldBatch, View: s.Held.View})
	}
}

// Executed implements consensus.Engine.
func (e *engine) Executed(x consensus.Executed) {
	e.executed[x.Round-e.Floor()-1].block = x.Hash
}

// rollBack undoes execution from the first round that the view has dropped, or has given another
// batch. Every later block rests on that round's block, so those go too.
func (e *engine) rollBack() {
	for i, x := range e.executed {
		s := e.At(x.round)
		if !e.Belongs(s) || x.batch != s.Held.Digest {
			e.Out.Decide(consensus.Rollback{Round: x.round})
			e.Out.Mark(consensus.MarkRollback)
			e.executed = e.executed[:i]
			return
		}
	}
}

// Unfinished implements consensus.Engine. A client can hold a proof for a round that nobody has
// committed yet. Each signer of that proof holds the round, and no later view drops it. Earlier
// rounds may be missing, if they came by catch-up and the ledger has since been replaced.
func (e *engine) Unfinished(through uint64) (round uint64) {
	return e.LastRoundWhere(through, e.Belongs)
}
