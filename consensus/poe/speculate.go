package poe

import (
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
)

// rollBack undoes execution from the first round that no longer belongs.
func (e *engine) rollBack() {
	for i, run := range e.runs {
		if s := e.slotOf(i); !e.Belongs(s) || run.batch != s.Held.Digest {
			e.Out.Decide(consensus.Rollback{Round: s.Round})
			e.Out.Mark(consensus.MarkRollback)
			e.runs = e.runs[:i]
			return
		}
	}
}

// speculate executes certified rounds in order (Figure 3, lines 15 and 17). It
// also executes its guess for a decided round, and signs nothing on that. The
// guess lets those who executed a round commit it, whoever kept its certificate.
func (e *engine) speculate() {
	for len(e.runs) < core.Window && e.Belongs(e.slotOf(len(e.runs))) {
		s := e.slotOf(len(e.runs))
		e.runs = append(e.runs, run{batch: s.Held.Digest})
		e.Out.Decide(consensus.Speculate{Round: s.Round, Batch: s.HeldBatch})
	}
}

func (e *engine) Executed(x consensus.Executed) { e.runs[x.Round-e.Floor()-1].hash = x.Hash }
