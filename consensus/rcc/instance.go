package rcc

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/merge"
	"github.com/quorate-net/quorate/consensus/pbft"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// withStops turns the rules of a protocol into those of one instance among many. RCC asks of the
// protocol only what assumptions A1 to A4 do: a primary proposes, the replicas decide one batch in
// each round, and n−f view states show which may be decided.
func withStops(rules core.Rules) core.Rules {
	rules.PrimaryOf, rules.EndsPlan = leaderOf, isStop
	return rules
}

// instance answers a failed primary with a stop. It is one of many at the merger, so the merger's
// messages and records are the engine's business.
type instance struct {
	*core.Core
	// phases are PBFT's. A protocol with a fast path falls back to the same.
	phases *pbft.Instance
	agenda *stopAgenda
}

func newInstance(cfg consensus.Config, rules core.Rules, number uint16, merger *merge.Merger) *instance {
	plain := pbft.NewInstance(cfg, rules, number, merger)
	agenda := &stopAgenda{Agenda: plain.Agenda, core: plain.Core}
	plain.Agenda = agenda
	return &instance{plain.Core, plain, agenda}
}

// Decide votes on the input so far.
func (in *instance) Decide(now time.Time) {
	in.followCheckpoints()
	in.Agree(now)
	in.Settle()
	in.commit()
}

// commit is PBFT's, but for one more rule. Once a stop is committed, nobody votes on the rounds
// before it any more. So a replica votes for the stop only when those rounds are committed and on
// its disk. Otherwise a power cut could leave a round that nobody can prove, and nobody can redo.
func (in *instance) commit() {
	earlierSettled := true
	for s := range in.phases.Committable() {
		if isStop(s.Held.Digest) {
			if earlierSettled {
				in.voteForStop(s)
			}
			return
		}
		in.CastSecondVote(s, s.Held.Digest)
		earlierSettled = earlierSettled && s.Settled != nil
	}
}

func (in *instance) voteForStop(s *core.Slot) {
	newVote := in.CastSecondVote(s, s.Held.Digest)
	if newVote != nil {
		in.Out.Sync = true
	}
}

func (in *instance) followCheckpoints() {
	before := in.Floor()
	in.phases.FollowCheckpoints()
	if in.Floor() > before {
		in.agenda.forgetPastStops()
	}
}

// Propose runs the primary and the timers.
func (in *instance) Propose(now time.Time, pace consensus.Pace) (deadline time.Time) {
	in.followCheckpoints()
	in.Pace = pace
	return in.Drive(now)
}

func (in *instance) Snapshot() (records [][]byte) {
	for _, stop := range in.agenda.stops {
		records = append(records, core.CertificateRecord(stop))
	}
	return append(records, in.Core.Snapshot()...)
}

// Decision returns a round's batch, or nil if that is not settled.
func (in *instance) Decision(round uint64) *request.Batch {
	if s := in.At(round); s != nil {
		return s.Settled
	}
	return nil
}

// Skipped returns the last round of the stop that covers a round, or zero.
func (in *instance) Skipped(round uint64) uint64 { return in.agenda.skipped(round) }

// SettledThrough is the last round up to which all are settled or skipped.
func (in *instance) SettledThrough() uint64 {
	for round := in.Floor() + 1; ; round++ {
		if last := in.Skipped(round); last > 0 {
			round = last
		} else if in.Decision(round) == nil {
			return round - 1
		}
	}
}

// LastRoundsWithRequests gives the last rounds in which requests are proposed, and certified.
func (in *instance) LastRoundsWithRequests() (proposed, certified uint64) {
	holdsRequests := func(digest sig.Hash) bool { return request.Builtin(digest) == nil }
	return in.LastRoundsWith(holdsRequests)
}

// Stopping reports whether n−f have found the primary failed, and its stop is not agreed yet.
func (in *instance) Stopping() bool { return in.agenda.stopping() }

// Incarnation counts the stops so far. The current one begins after the round Base.
func (in *instance) Incarnation() uint64 {
	incarnation, _ := vote.Incarnation(in.View())
	return incarnation
}
