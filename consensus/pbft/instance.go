package pbft

import (
	"iter"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/merge"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// Rules are those of the core for PBFT. A commit certificate decides a batch, and the merger's
// checkpoints are the floors.
var Rules = core.Rules{SecondVote: vote.Commit, Floors: merge.Floors, PrimaryOf: (*vote.Committee).Primary}

// Instance is one PBFT, whose decided batches go to a merger.
type Instance struct {
	*core.Core
	Merger *merge.Merger
}

// NewInstance returns the instance with the number. Its rules must have the second vote and the
// floors of [Rules].
func NewInstance(cfg consensus.Config, rules core.Rules, number uint16, merger *merge.Merger) *Instance {
	return &Instance{core.New(cfg, rules, number, merger.Floor(), merger.Highest()), merger}
}

// Decode parses and verifies the messages of an instance and its merger.
func Decode(epoch *membership.Epoch, data []byte) (consensus.Message, error) {
	return merge.Decode(epoch, data, Rules.Decode)
}

// Decide runs the three phases on the input so far.
func (in *Instance) Decide(now time.Time) {
	in.FollowCheckpoints()
	in.Agree(now)
	in.Settle()
	for s := range in.Committable() {
		in.CastSecondVote(s, s.Held.Digest)
	}
}

// Committable yields the rounds for which this replica may send its commit vote.
//
// It stops at the first round that is not prepared in the current view. So whoever helps to
// commit a round holds a certificate for each round before it, and a new view can end its plan at
// the first round for which nobody reports one. The paper fills such holes with no-ops.
func (in *Instance) Committable() iter.Seq[*core.Slot] {
	return func(yield func(*core.Slot) bool) {
		for round := in.Start() + 1; round <= in.Floor()+core.Window && !in.Changing(); round++ {
			s := in.At(round)
			if s == nil || !s.HeldIn(in.View()) || !yield(s) {
				return
			}
		}
	}
}

// FollowCheckpoints shares checkpoints between the instance and the merger, as either may hear of
// one first.
func (in *Instance) FollowCheckpoints() {
	in.Merger.Learn(in.Highest())
	in.Advance(in.Merger.Floor(), in.Merger.Highest())
}

// Execute lets the merger go on, and then runs the instance's timers.
func (in *Instance) Execute(now time.Time) (deadline time.Time) {
	if in.Merger.Awaiting(now) {
		// Those whose checkpoint is missing may not have heard of the round at all.
		in.Resend(now)
	}
	deadline = in.Merger.Step(now)
	in.FollowCheckpoints()
	return consensus.Earliest(deadline, in.Drive(now))
}

// Receive implements consensus.Engine.
func (in *Instance) Receive(now time.Time, from int, m consensus.Message) {
	in.Merger.Receive(m)
	in.Core.Receive(now, from, m)
}

// Replay implements consensus.Engine.
func (in *Instance) Replay(record []byte) error { return in.Merger.Replay(record, in.Core.Replay) }

// Snapshot implements consensus.Engine.
func (in *Instance) Snapshot() [][]byte { return append(in.Core.Snapshot(), in.Merger.Snapshot()...) }

// Executed implements consensus.Engine.
func (in *Instance) Executed(x consensus.Executed) { in.Merger.Executed(x) }

// Adopted implements consensus.Engine.
func (in *Instance) Adopted(c consensus.Committed, rolledBack bool) {
	in.Merger.Adopted(c, rolledBack)
	in.FollowCheckpoints()
}

// Unfinished implements consensus.Engine. A validator seals a block only once its batch is settled
// and on disk.
func (in *Instance) Unfinished(through uint64) (round uint64) { return in.LastSettled(through) }
