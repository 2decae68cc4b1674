package poe

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// The entries for the table of protocols.
var (
	Protocol = protocol("poe", false)
	Linear   = protocol("poe-linear", true, consensus.MarkRecovery, consensus.MarkBadShare, MarkMultiRound)
)

// MarkMultiRound counts the rounds that a later round's certificate committed.
const MarkMultiRound consensus.Mark = "multi-round-commit"

func protocol(name string, linear bool, marks ...consensus.Mark) consensus.Protocol {
	// Without no-ops, every round is a block.
	variant := core.Variant{Second: vote.CheckCommit, Floors: []vote.Kind{vote.CheckCommit}, Linear: linear}
	hops := 4
	if linear {
		hops = 6
	}
	return consensus.Protocol{
		Name: name, Decode: variant.Decode, Hops: hops, Proofs: variant.Floors,
		New: func(cfg consensus.Config) consensus.Engine {
			return &engine{Core: core.New(cfg, variant, 0, cfg.Committed.Round, cfg.Committed.Cert)}
		},
		Marks: append(marks, consensus.MarkViewChange, consensus.MarkViewJump, consensus.MarkRepropose, consensus.MarkRollback, consensus.MarkFetch),
	}
}

type engine struct {
	*core.Core
	// runs has the executed rounds after the floor, in order.
	runs []run
}

// run is an executed batch, and the header that it gave.
type run struct{ batch, hash sig.Hash }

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
