package zyzzyva

import (
	"maps"
	"math"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// checkpointInterval is well below the rounds that a primary may have in flight, so that it never
// has to stop for a checkpoint.
const checkpointInterval = 4

// respond signs each executed block, for its clients and for the primary.
//
// It stops at the first round whose batch this replica has not prepared in the current view. A
// result depends on every earlier block, and the view change keeps a batch of the fast path only if
// f+1 report that they prepared it. With all n responses, each honest replica reports that for each
// round that it has not committed.
func (e *engine) respond() {
	for _, x := range e.Executions() {
		if !e.At(x.Round).HasPrepared(e.View(), x.Batch) || x.Block == (sig.Hash{}) {
			return
		}
		if e.responded.View < e.View() || e.responded.Round < x.Round {
			e.responded = vote.Statement{Kind: vote.Response, View: e.View(), Round: x.Round, Digest: x.Block}
			e.sendResponse(e.Epoch.Committee.Sign(e.Key, e.Self, e.responded))
		}
	}
}

// assumeResponded keeps a replica that has restarted from responding again for the rounds in its
// vote log. Its ledger may since have taken another batch for an earlier round, so the second
// response could contradict the first. The slow path finishes those rounds.
func (e *engine) assumeResponded() {
	e.responded = vote.Statement{View: e.View(), Round: e.LastRoundWhere(math.MaxUint64, e.Belongs)}
}

func (e *engine) sendResponse(v vote.Vote) {
	e.Out.Decide(consensus.Inform{Vote: v})
	e.Out.Send(consensus.Self, response{v})
	if v.Round%checkpointInterval == 0 {
		e.Out.Send(consensus.Topic, response{v})
	} else if e.Primary() != e.Self {
		e.Out.Send(e.Primary(), response{v})
	}
}

func (e *engine) onResponse(v vote.Vote) {
	if e.SlotFor(v.Round) == nil {
		return
	}
	if e.responses[v.Round] == nil {
		e.responses[v.Round] = new(vote.Tally)
	}
	e.Learn(e.Out.Count(e.responses[v.Round], v, len(e.Group)))
}

func (e *engine) forgetResponses() {
	maps.DeleteFunc(e.responses, func(round uint64, _ *vote.Tally) bool { return round <= e.Floor() })
}

// checkpointCovers reports whether the primary, with more rounds in flight, has already proposed a
// checkpoint that will commit this round everywhere. A certificate has n signatures, so to send one
// for each round would take more of the primary's uplink than the batches do.
func (e *engine) checkpointCovers(commit *vote.Certificate) bool {
	checkpoint := (commit.Round + checkpointInterval - 1) / checkpointInterval * checkpointInterval
	lastProposed := e.LastRoundWhere(e.Floor()+core.Window, e.Belongs)
	return commit.Kind == vote.Response && commit.Round < lastProposed && checkpoint <= lastProposed
}

// sealFastCommits answers the clients once more, for the blocks that the responses of all are about
// to commit. A client that misses even one response has no proof yet, and no local-commit will come.
func (e *engine) sealFastCommits() {
	executions := e.Executions()
	committed := 0
	for i, x := range executions {
		if cert := e.At(x.Round).Commit; cert != nil && cert.Kind == vote.Response && cert.Digest == x.Block {
			committed = i + 1
		}
	}
	for _, x := range executions[:committed] {
		seal := vote.Statement{Kind: vote.Seal, Round: x.Height, Digest: x.Block}
		e.Out.Decide(consensus.Inform{Vote: e.Epoch.Committee.Sign(e.Key, e.Self, seal)})
	}
}
