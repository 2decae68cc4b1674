package pbft

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/merge"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

var variant = core.Variant{Second: vote.Commit, Floors: merge.Floors, NoOps: true}

// Instance is one PBFT, whose decided batches go to a merger.
type Instance struct {
	*core.Core
	Merger *merge.Merger
}

// NewInstance returns the instance with the number.
func NewInstance(cfg consensus.Config, number uint16, merger *merge.Merger) *Instance {
	return newInstance(cfg, variant, number, merger)
}

func newInstance(cfg consensus.Config, v core.Variant, number uint16, merger *merge.Merger) *Instance {
	return &Instance{core.New(cfg, v, number, merger.Floor(), merger.Highest()), merger}
}

// Decode parses and verifies the messages of an instance and its merger.
func Decode(epoch *membership.Epoch, data []byte) (consensus.Message, error) {
	return merge.Decode(epoch, data, variant.Decode)
}

// Decide runs the three phases on the input so far.
func (in *Instance) Decide(now time.Time) {
	in.follow()
	in.Agree(now)
	in.Settle()
	in.commit()
}

// commit votes for the prepared rounds, up to the first that is not.
func (in *Instance) commit() {
	settled := true
	for round := in.Start() + 1; round <= in.Floor()+core.Window && !in.Changing(); round++ {
		s := in.At(round)
		if s == nil || !s.HeldIn(in.View()) {
			return
		}
		if core.Penalty(s.Held.Digest) > 0 {
			// Nobody votes on the earlier rounds after a stop, so their certificates
			// must be on disk first.
			if settled && in.Vouch(s, s.Held.Digest) != nil {
				in.Out.Sync = true
			}
			return
		}
		in.Vouch(s, s.Held.Digest)
		settled = settled && s.Settled != nil
	}
}

// follow shares checkpoints between the instance and the merger: either may hear
// of one first.
func (in *Instance) follow() {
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
	in.follow()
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
	in.follow()
}
