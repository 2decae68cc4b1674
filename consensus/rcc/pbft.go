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

var pbftRules = core.Rules{SecondVote: pbft.Rules.SecondVote, Floors: pbft.Rules.Floors, PrimaryOf: leaderOf, EndsPlan: isStop}

var ofPBFT = family{
	create: func(cfg consensus.Config, number uint16, merger *merge.Merger) instance {
		return newPBFT(cfg, number, merger)
	},
	decode:    pbftRules.Decode,
	ofMessage: core.InstanceOf,
	ofRecord:  core.InstanceOfRecord,
}

// pbftInstance is a PBFT that answers a failed primary with a stop. It is one of many at the
// merger, so the merger's messages and records are the engine's business.
type pbftInstance struct {
	*core.Core
	pbft   *pbft.Instance
	agenda *stopAgenda
}

func newPBFT(cfg consensus.Config, number uint16, merger *merge.Merger) *pbftInstance {
	plain := pbft.NewInstance(cfg, pbftRules, number, merger)
	agenda := &stopAgenda{Agenda: plain.Agenda, core: plain.Core}
	plain.Agenda = agenda
	return &pbftInstance{plain.Core, plain, agenda}
}

func (in *pbftInstance) Decide(now time.Time) {
	in.followCheckpoints()
	in.Agree(now)
	in.Settle()
	in.commit()
}

// commit is PBFT's, but for one more rule. Once a stop is committed, nobody votes on the rounds
// before it any more. So a replica votes for the stop only when those rounds are committed and on
// its disk. Otherwise a power cut could leave a round that nobody can prove, and nobody can redo.
func (in *pbftInstance) commit() {
	earlierSettled := true
	for s := range in.pbft.Committable() {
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

func (in *pbftInstance) voteForStop(s *core.Slot) {
	newVote := in.CastSecondVote(s, s.Held.Digest)
	if newVote != nil {
		in.Out.Sync = true
	}
}

func (in *pbftInstance) followCheckpoints() {
	before := in.Floor()
	in.pbft.FollowCheckpoints()
	if in.Floor() > before {
		in.agenda.forgetPastStops()
	}
}

func (in *pbftInstance) Propose(now time.Time, pace consensus.Pace) (deadline time.Time) {
	in.followCheckpoints()
	in.Pace = pace
	return in.Drive(now)
}

func (in *pbftInstance) Snapshot() (records [][]byte) {
	for _, stop := range in.agenda.stops {
		records = append(records, core.CertificateRecord(stop))
	}
	return append(records, in.Core.Snapshot()...)
}

func (in *pbftInstance) Decision(round uint64) *request.Batch {
	if s := in.At(round); s != nil {
		return s.Settled
	}
	return nil
}

func (in *pbftInstance) Skipped(round uint64) uint64 { return in.agenda.skipped(round) }

func (in *pbftInstance) SettledThrough() uint64 {
	for round := in.Floor() + 1; ; round++ {
		if last := in.Skipped(round); last > 0 {
			round = last
		} else if in.Decision(round) == nil {
			return round - 1
		}
	}
}

func (in *pbftInstance) LastRoundsWithRequests() (proposed, certified uint64) {
	holdsRequests := func(digest sig.Hash) bool { return request.Builtin(digest) == nil }
	return in.LastRoundsWith(holdsRequests)
}

func (in *pbftInstance) Stopping() bool { return in.agenda.stopping() }

func (in *pbftInstance) Incarnation() uint64 {
	incarnation, _ := vote.Incarnation(in.View())
	return incarnation
}
