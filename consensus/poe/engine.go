package poe

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// Protocol is the entry for the table of protocols.
var Protocol = consensus.Protocol{
	Name: "poe",
	New:  func(cfg consensus.Config) consensus.Engine { return NewEngine(cfg, coreRules) },
	Decode: func(epoch *membership.Epoch, data []byte) (consensus.Message, error) {
		return Decode(coreRules, epoch, data)
	},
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

// Engine is one replica of PoE. Other protocols that speculate build on it.
type Engine struct {
	*core.Core
	// executed has the rounds after the floor that were executed speculatively, in order.
	executed []Execution
}

// Execution is a round that was executed speculatively.
type Execution struct {
	Round uint64
	// Batch is the digest of what was executed.
	Batch sig.Hash
	// Block is the hash of the header that it gave, at Height. It is zero until the replica reports
	// it, and stays zero if an earlier block has ended the epoch.
	Block  sig.Hash
	Height uint64
}

// Executions returns the rounds after the floor that were executed, in order.
func (e *Engine) Executions() []Execution { return e.executed }

// NewEngine returns a replica whose second vote, by the rules, is a check-commit.
func NewEngine(cfg consensus.Config, rules core.Rules) *Engine {
	e := &Engine{Core: core.New(cfg, rules, 0, cfg.Committed.Round, cfg.Committed.Cert)}
	e.Agenda = withoutNoOps{e.Agenda}
	return e
}

// Step implements consensus.Engine.
func (e *Engine) Step(now time.Time) (deadline time.Time) {
	e.runPhases(now)
	return e.Drive(now)
}

// runPhases speculates last. The replica executes those batches after Step has returned, and then
// steps again, which signs the blocks.
func (e *Engine) runPhases(now time.Time) {
	e.Agree(now)
	e.RollBack()
	e.CheckCommit()
	e.Commit()
	e.Speculate()
}
