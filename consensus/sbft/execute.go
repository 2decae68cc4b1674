package sbft

import (
	"maps"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/gather"
	"github.com/quorate-net/quorate/consensus/internal/merge"
	"github.com/quorate-net/quorate/consensus/pbft"
	"github.com/quorate-net/quorate/internal/vote"
)

// engine is a single instance, whose checkpoints are aggregated by E-collectors.
type engine struct {
	*pbft.Engine
	gatherer gather.Gatherer
	// states has the shares of the checkpoints that this replica collects, by round.
	states map[uint64]*gather.Shares
	// awaitedProof is the last round that this replica has signed, while only its collector has that share.
	awaitedProof uint64
	sinceSigned  consensus.Stopwatch
}

func newEngine(cfg consensus.Config) consensus.Engine {
	e := &engine{
		Engine:   pbft.NewEngine(cfg, Rules),
		gatherer: gather.Gatherer{Committee: cfg.Epoch.Committee, Out: cfg.Out},
		states:   map[uint64]*gather.Shares{},
	}
	e.Merger.Cast = e.signState
	return e
}

func (e *engine) signState(checkpoint vote.Vote) {
	sendShare(e.Core, e.InTurn(checkpoint.Round), checkpoint.Statement)
	e.awaitedProof, e.sinceSigned = checkpoint.Round, consensus.Stopwatch{}
}

// Receive implements consensus.Engine.
func (e *engine) Receive(now time.Time, from int, m consensus.Message) {
	if support, isShare := m.(core.Support); isShare && support.Claim().Kind == vote.Checkpoint {
		e.onSignState(from, support.Partial)
		return
	}
	e.Engine.Receive(now, from, m)
}

func (e *engine) onSignState(from int, share vote.Partial) {
	round := share.Claim().Round
	if e.SlotFor(round) == nil {
		return
	}
	if e.states[round] == nil {
		e.states[round] = new(gather.Shares)
	}
	e.gatherer.Add(e.states[round], from, share)
}

// Step implements consensus.Engine.
func (e *engine) Step(now time.Time) (deadline time.Time) {
	deadline = e.Engine.Step(now)
	maps.DeleteFunc(e.states, func(round uint64, _ *gather.Shares) bool { return round <= e.Floor() })
	for s := range e.Open() {
		if shares := e.states[s.Round]; shares != nil && s.Round > e.Decided() {
			e.gatherer.Combine(shares, 0, e.Group.Quorum(), e.sendExecuteProof)
		}
	}
	return consensus.Earliest(deadline, e.bypassLateCollector(now))
}

// bypassLateCollector sends the checkpoint to all, if its proof is overdue. Otherwise a slow collector
// would delay commits, and the primary would be blamed. Only the last round counts, since its proof
// commits the earlier ones too.
func (e *engine) bypassLateCollector(now time.Time) (deadline time.Time) {
	if e.awaitedProof <= e.Floor() {
		return time.Time{}
	}
	if !e.sinceSigned.Running() {
		e.sinceSigned = e.StartStopwatch(now)
	}
	if left := e.UntilOverdue(now, e.sinceSigned); left > 0 {
		return consensus.After(now, left)
	}
	e.awaitedProof = 0
	e.Merger.ResendVotes()
	return time.Time{}
}

func (e *engine) sendExecuteProof(checkpoint *vote.Certificate) {
	e.Merger.Learn(checkpoint)
	e.Out.Send(consensus.Everyone, merge.Stable{Certificate: checkpoint})
}
