package poe

import (
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
)

// Speculate executes prepared rounds in order (Figure 3, lines 15 and 17).
//
// It also executes a round that others have committed, with the batch that this replica holds
// for it. That batch may be the wrong one, so CheckCommit signs nothing for it unless it is
// prepared in the current view. If it is the right one, its block matches the others'
// certificate, and the replica commits it without a fetch.
func (e *Engine) Speculate() {
	for len(e.executed) < core.Window {
		s := e.At(e.Floor() + uint64(len(e.executed)) + 1)
		batch, view := e.Candidate(s)
		if batch == nil {
			return
		}
		e.executed = append(e.executed, Execution{Round: s.Round, Batch: batch.Digest})
		e.Out.Decide(consensus.Speculate{Round: s.Round, Batch: batch, View: view})
	}
}

// Executed implements consensus.Engine.
func (e *Engine) Executed(x consensus.Executed) {
	execution := &e.executed[x.Round-e.Floor()-1]
	execution.Block, execution.Height = x.Hash, x.Height
}

// RollBack undoes execution from the first round that the view has dropped, or has given another
// batch. Every later block rests on that round's block, so those go too.
func (e *Engine) RollBack() {
	for i, x := range e.executed {
		batch, _ := e.Candidate(e.At(x.Round))
		if batch == nil || batch.Digest != x.Batch {
			e.Out.Decide(consensus.Rollback{Round: x.Round})
			e.Out.Mark(consensus.MarkRollback)
			e.executed = e.executed[:i]
			return
		}
	}
}

// Unfinished implements consensus.Engine. A client can hold a proof for a round that nobody has
// committed yet. Each signer of that proof holds the round, and no later view drops it. Earlier
// rounds may be missing, if they came by catch-up and the ledger has since been replaced.
func (e *Engine) Unfinished(through uint64) (round uint64) {
	return e.LastRoundWhere(through, e.Belongs)
}
