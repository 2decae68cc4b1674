package zyzzyva

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/collect"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/merge"
	"github.com/quorate-net/quorate/consensus/poe"
	"github.com/quorate-net/quorate/internal/vote"
)

// Protocol is the entry for the table of protocols.
var Protocol = consensus.Protocol{
	Name: "zyzzyva", New: newEngine, Decode: decode, Hops: 7, Proofs: rules.Floors,
	Marks: []consensus.Mark{
		consensus.MarkViewChange, consensus.MarkRepropose, consensus.MarkRollback, consensus.MarkFetch, collect.MarkFast, collect.MarkSlow,
	},
}

// Either path ends with a certificate that signs a block.
var rules = core.Rules{
	SecondVote: vote.CheckCommit,
	Floors:     []vote.Kind{vote.CheckCommit, vote.Response},
	PrimaryOf:  (*vote.Committee).Primary,
	FastPath:   true,
}

// InstanceRules are those of a Zyzzyva that decides batches, and leaves their execution to RCC.
var InstanceRules = core.Rules{
	SecondVote: vote.Commit,
	Floors:     merge.Floors,
	PrimaryOf:  (*vote.Committee).Primary,
	FastPath:   true,
	NewVoting:  func(c *core.Core) core.Voting { return collect.New(c) },
}

type engine struct {
	*poe.Engine
	// responses has those of the window's rounds.
	responses map[uint64]*vote.Tally
	// responded is the view and round of this replica's last response.
	responded vote.Statement
	// started says that the engine has left replay behind.
	started bool
}

func newEngine(cfg consensus.Config) consensus.Engine {
	e := &engine{Engine: poe.NewEngine(cfg, rules), responses: map[uint64]*vote.Tally{}}
	collector := collect.New(e.Core)
	collector.Spares = e.checkpointCovers
	e.Voting = collector
	return e
}

// Receive implements consensus.Engine.
func (e *engine) Receive(now time.Time, from int, m consensus.Message) {
	if m, isResponse := m.(response); isResponse {
		e.onResponse(m.Vote)
		return
	}
	e.Engine.Receive(now, from, m)
}

// Step implements consensus.Engine.
func (e *engine) Step(now time.Time) (deadline time.Time) {
	if !e.started {
		e.started = true
		e.assumeResponded()
	}
	e.Agree(now)
	e.RollBack()
	e.respond()
	e.CheckCommit()
	e.sealFastCommits()
	e.Commit()
	e.forgetResponses()
	e.Speculate()
	return e.Drive(now)
}
