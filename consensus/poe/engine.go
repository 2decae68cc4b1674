package poe

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// Without no-ops, every round is a block.
var variant = core.Variant{Second: vote.CheckCommit, Floors: []vote.Kind{vote.CheckCommit}}

// Protocol is the entry for the table of protocols.
var Protocol = consensus.Protocol{
	Name: "poe", New: newEngine, Decode: variant.Decode, Proofs: variant.Floors,
	Marks: []consensus.Mark{
		consensus.MarkViewChange, consensus.MarkViewJump, consensus.MarkRepropose, consensus.MarkRollback, consensus.MarkFetch,
	},
}

type engine struct {
	*core.Core
	// runs has the executed rounds after the floor, in order.
	runs []run
}

// run is an executed batch, and the header that it gave.
type run struct{ batch, hash sig.Hash }

func newEngine(cfg consensus.Config) consensus.Engine {
	return &engine{Core: core.New(cfg, variant, 0, cfg.Committed.Round, cfg.Committed.Cert)}
}

// slotOf returns the slot of the ith run.
func (e *engine) slotOf(i int) *core.Slot { return e.At(e.Floor() + 1 + uint64(i)) }

func (e *engine) Step(now time.Time) time.Time {
	e.Agree(now)
	e.rollBack()
	e.checkCommit()
	e.commit()
	e.speculate()
	return e.Drive(now)
}
