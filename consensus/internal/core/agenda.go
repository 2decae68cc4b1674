package core

import (
	"cmp"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// Agenda says what belongs in the rounds that no new-view has planned. A protocol that needs
// more than the default embeds that, and replaces some of its methods.
type Agenda interface {
	// Next returns the primary's batch for a round. If there is none yet, it returns nil and
	// when to ask again. A zero time means at the next input.
	Next(now time.Time, round uint64, inFlight InFlight) (batch *request.Batch, retry time.Time)
	// Admits reports whether a backup may prepare a batch in a round.
	Admits(round uint64, digest sig.Hash) bool
	// LastRound returns the round with which the current view must end, if there is one.
	LastRound() (round uint64, exists bool)
	// OnCommit takes each certificate of the second phase, even one outside the window.
	OnCommit(cert *vote.Certificate)
	// ProofsFor returns the certificates that a peer needs to get to this replica's view.
	ProofsFor(peerView, peerFloor uint64) []*vote.Certificate
}

// InFlight is what a primary has proposed and not yet committed.
type InFlight struct{ Rounds, Bytes int }

const (
	// MaxInFlight is half of the window, so that a backup which is a few commits
	// behind still votes.
	MaxInFlight = Window / 2
	// FullBudget keeps the work ahead of a new request short.
	FullBudget = 2 << 20
	// batchesInBudget lets some batches travel while others are voted on.
	batchesInBudget = 8
	// leastGrowingTime is how long a small batch may grow while one round is in flight. Each
	// further round in flight adds half as much. Under load it may grow for longer.
	leastGrowingTime = 10 * time.Millisecond
)

// poolAgenda is the default. It proposes the pool's requests, and no-ops where a round is due.
type poolAgenda struct{ *Core }

func (a poolAgenda) Next(now time.Time, round uint64, inFlight InFlight) (*request.Batch, time.Time) {
	growingTime := max(leastGrowingTime, a.Pool.QueueingDelay())
	batchBytes := a.Budget / batchesInBudget
	// Each round costs every replica the same signatures and fsyncs, so load calls for large ones.
	if growingTime > 2*leastGrowingTime {
		batchBytes = min(a.Budget/2, FullBudget/4)
	}

	waiting := a.Pool.Waiting()
	hasRequests := waiting > 0 && inFlight.Bytes < a.Budget
	if round <= a.withinFlight(max(a.DueRound, a.GoalRound)) {
		if !hasRequests {
			a.Out.Mark(consensus.MarkNoOp)
			return request.NoOp, time.Time{}
		}
		return a.Pool.Take(now, batchBytes), time.Time{}
	}

	if !hasRequests || inFlight.Rounds >= cmp.Or(a.RoundsInFlight, MaxInFlight) {
		return nil, time.Time{}
	}
	grownAt := a.lastProposal.Add(growingTime * time.Duration(inFlight.Rounds+1) / 2)
	if inFlight.Rounds > 0 && waiting < batchBytes && a.BatchesCanGrow() && now.Before(grownAt) {
		return nil, grownAt
	}
	return a.Pool.Take(now, batchBytes), time.Time{}
}

func (poolAgenda) Admits(_ uint64, digest sig.Hash) bool { return request.SkippedRounds(digest) == 0 }

func (poolAgenda) LastRound() (uint64, bool)                    { return 0, false }
func (poolAgenda) OnCommit(*vote.Certificate)                   {}
func (poolAgenda) ProofsFor(uint64, uint64) []*vote.Certificate { return nil }

// withinFlight lowers a round to the last one that a primary can be asked to propose now.
func (c *Core) withinFlight(round uint64) uint64 { return min(round, c.floor+MaxInFlight) }

func (c *Core) viewHasLastRound() bool {
	_, exists := c.Agenda.LastRound()
	return exists
}
