package poe

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// Protocol is the entry for the table of protocols.
var Protocol = consensus.Protocol{
	Name:   "poe",
	New:    func(cfg consensus.Config) consensus.Engine { return newEngine(cfg) },
	Decode: decode,
	Hops:   4,
	Proofs: coreRules.Floors,
	Marks: []consensus.Mark{
		consensus.MarkViewChange, consensus.MarkViewJump, consensus.MarkRepropose, consensus.MarkRollback, consensus.MarkFetch,
	},
}

// A quorum of check-commits signs a block, so it proves all rounds up to its own.
var coreRules = core.Rules{
	SecondVote: vote.CheckCommit,
	Floors:     []vote.Kind{vote.CheckCommit},
	PrimaryOf:  (*vote.Committee).Primary,
}

type engine struct {
	*core.Core
	// executed has the rounds after the floor that were executed speculatively, in order.
	executed []execution
}

type execution struct {
	round uint64
	// batch is the digest of what was executed.
	batch sig.Hash
	// block is the hash of the header that it gave. It is zero until the replica reports it, and
	// stays zero if an earlier block has ended the epoch.
	block sig.Hash
}

func newEngine(cfg consensus.Config) *engine {
	e := &engine{Core: core.New(cfg, coreRules, 0, cfg.Committed.Round, cfg.Committed.Cert)}
	e.Agenda = withoutNoOps{e.Agenda}
	return e
}

// Step implements consensus.Engine.
func (e *engine) Step(now time.Time) (deadline time.Time) {
	e.runPhases(now)
	return e.Drive(now)
}

// runPhases speculates last. The replica executes those batches after Step has returned, and then
// steps again, which signs the blocks.
func (e *engine) runPhases(now time.Time) {
	e.Agree(now)
	e.rollBack()
	e.checkCommit()
	e.commit()
	e.speculate()
}
