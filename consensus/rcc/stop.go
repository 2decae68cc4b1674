package rcc

import (
	"cmp"
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// RCC does not replace a failed primary. It stops the primary's instance for a number of rounds,
// which is called the penalty (Figure 4). The time from one stop to the next is an incarnation.
//
// The views after an incarnation's first are the paper's coordinating consensus. The new-view is
// the evidence of the failure. Its plan is committed again, and the round after the plan gets a
// stop, which is a skip batch that names the penalty.

const (
	minPenalty = request.FewestSkippedRounds
	maxPenalty = request.MostSkippedRounds
	// Each decayRounds of good service halve the next penalty.
	decayRounds = 1024
)

// A penalty must cover a window, or this fails to compile. Replicas may have prepared that many
// rounds after the stop in the old incarnation, and none of them may get votes in the new one.
const _ = uint(minPenalty - core.Window)

func isStop(digest sig.Hash) bool { return request.SkippedRounds(digest) > 0 }

// lastSkipped is the last round that a stop skips.
func lastSkipped(stop *vote.Certificate) uint64 {
	return stop.Round + request.SkippedRounds(stop.Digest)
}

// leaderOf returns who leads a view. The validators are dealt out to the instances, and those of
// one instance take turns as its primary. The validators after the primary lead its stop.
func leaderOf(committee *vote.Committee, instance uint16, view uint64) int {
	validators, instances, first := uint64(committee.N()), uint64(committee.Instances), uint64(instance)
	if first >= instances {
		return -1
	}
	incarnation, attempt := vote.Incarnation(view)
	dealt := (validators - first + instances - 1) / instances
	primary := first + (incarnation+committee.Epoch)%dealt*instances
	return int((primary + attempt) % validators)
}

// stopAgenda is the [core.Agenda] of an instance that can be stopped.
type stopAgenda struct {
	// Agenda serves the first view of each incarnation.
	core.Agenda
	core *core.Core
	// stops has the commit certificates of the last stop, and of those that skip rounds past the
	// floor, in order.
	stops []*vote.Certificate
}

// stopping reports whether the primary has failed, and its stop is not agreed yet.
func (a *stopAgenda) stopping() bool {
	_, attempt := vote.Incarnation(a.core.View())
	return attempt > 0
}

// stopRound is the round after the plan, unless an earlier view has already planned a stop. Every
// round that may be committed anywhere is in the plan, so a stop never skips such a round.
func (a *stopAgenda) stopRound() uint64 {
	last := a.core.LastPlanned()
	if digest, planned := a.core.Planned(last); planned && isStop(digest) {
		return last
	}
	return last + 1
}

// stopBatch returns the one stop that may end the incarnation in a round. The penalty follows
// from agreed facts alone, so a faulty leader cannot choose it.
func (a *stopAgenda) stopBatch(round uint64) *request.Batch {
	if len(a.stops) == 0 {
		return request.Skip(minPenalty)
	}
	last := a.stops[len(a.stops)-1]
	return request.Skip(nextPenalty(request.SkippedRounds(last.Digest), round-a.core.Base()))
}

func nextPenalty(last, roundsServed uint64) uint64 {
	penalty := (2 * last) >> (roundsServed / decayRounds)
	return min(max(penalty, minPenalty), maxPenalty)
}

// Next implements core.Agenda.
func (a *stopAgenda) Next(now time.Time, round uint64, inFlight core.InFlight) (*request.Batch, time.Time) {
	switch {
	case a.stopping() && round == a.stopRound():
		return a.stopBatch(round), time.Time{}
	case a.stopping():
		return nil, time.Time{}
	case round > a.core.Floor()+core.MaxInFlight:
		return nil, time.Time{} // the other instances would not follow yet
	}
	return a.Agenda.Next(now, round, inFlight)
}

// Admits implements core.Agenda.
func (a *stopAgenda) Admits(round uint64, digest sig.Hash) bool {
	if a.stopping() {
		return round == a.stopRound() && digest == a.stopBatch(round).Digest
	}
	return a.Agenda.Admits(round, digest)
}

// LastRound implements core.Agenda.
func (a *stopAgenda) LastRound() (round uint64, exists bool) {
	if !a.stopping() {
		return 0, false
	}
	return a.stopRound(), true
}

// OnCommit implements core.Agenda. A stop's certificate says all that the next incarnation starts
// from, so a replica that was away needs no earlier one. A stop past the window is kept too,
// because at a restart the ledger can trail the vote log by more than a window.
func (a *stopAgenda) OnCommit(stop *vote.Certificate) {
	byRound := func(a, b *vote.Certificate) int { return cmp.Compare(a.Round, b.Round) }
	i, known := slices.BinarySearchFunc(a.stops, stop, byRound)
	newest := i == len(a.stops)
	if !isStop(stop.Digest) || known || !newest && lastSkipped(stop) <= a.core.Floor() {
		return
	}
	a.stops = slices.Insert(a.stops, i, stop)
	a.core.Out.Note(core.CertificateRecord(stop))
	if newest {
		incarnation, _ := vote.Incarnation(stop.View)
		a.core.Restart(vote.FirstView(incarnation+1), lastSkipped(stop))
		a.core.Out.Mark(consensus.MarkStop)
	}
}

// ProofsFor implements core.Agenda.
func (a *stopAgenda) ProofsFor(peerView, peerFloor uint64) (proofs []*vote.Certificate) {
	peerIncarnation, _ := vote.Incarnation(peerView)
	for _, stop := range a.stops {
		incarnation, _ := vote.Incarnation(stop.View)
		if incarnation >= peerIncarnation || lastSkipped(stop) > peerFloor {
			proofs = append(proofs, stop)
		}
	}
	return proofs
}

// forgetPastStops keeps the last stop, from which the next penalty follows.
func (a *stopAgenda) forgetPastStops() {
	for len(a.stops) > 1 && lastSkipped(a.stops[0]) <= a.core.Floor() {
		a.stops = slices.Delete(a.stops, 0, 1)
	}
}

// skipped returns the last round of the stop that covers a round, or zero.
func (a *stopAgenda) skipped(round uint64) uint64 {
	for _, stop := range a.stops {
		if stop.Round <= round && round <= lastSkipped(stop) {
			return lastSkipped(stop)
		}
	}
	return 0
}
