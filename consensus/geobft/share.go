package geobft

import (
	"maps"
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/merge"
)

// askCost is charged for an answer, besides its batches.
const askCost = 64 << 10

func (e *engine) keep(now time.Time, c *cluster, m share) *entry {
	held := &entry{share: m, knownAt: now, age: e.StartStopwatch(now)}
	c.entries[m.cert.Round] = held
	c.top = max(c.top, m.cert.Round)
	return held
}

// shareOwn is the global phase of Figure 5. It returns when to try again.
func (e *engine) shareOwn(now time.Time) (retry time.Time) {
	e.keepOwnBatches(now)
	status := e.Instance.Status()
	if status.Changing {
		return time.Time{}
	}
	newView := !e.started || e.view != status.View
	if newView {
		e.started, e.view = true, status.View
		e.viewSince, e.viewFloor = now, e.Floor()
		e.answering = consensus.Punctuality{}
		clear(e.noticed)
	}
	switch {
	case status.Primary == e.Self && newView:
		e.shareAgain()
	case status.Primary == e.Self:
		return e.shareNew(now)
	case e.Down(status.Primary) && e.own.top >= e.Merger.Next():
		// It may have died between the commit and the share.
		e.Instance.Suspect(now, false)
	}
	return time.Time{}
}

// keepOwnBatches takes those that the local instance has just decided.
func (e *engine) keepOwnBatches(now time.Time) {
	for round := e.Floor() + 1; round <= e.Floor()+core.Window; round++ {
		s := e.At(round)
		if s == nil || s.Settled == nil || e.own.entries[round] != nil {
			continue
		}
		e.keep(now, e.own, share{cert: s.Commit, batch: s.Settled})
		e.giveNotice(now, s.Commit, s.Settled)
		e.judgeAnswer(now, round)
		if e.Epoch.AggregateShares && len(e.clusters) > 1 {
			e.endorse(s.Commit.Statement)
		}
	}
}

// shareNew sends each batch once to every other cluster.
func (e *engine) shareNew(now time.Time) (retry time.Time) {
	for _, round := range slices.Sorted(maps.Keys(e.own.entries)) {
		held := e.own.entries[round]
		if held.passedOn {
			continue
		}
		until := e.awaitAggregate(now, held)
		if !until.IsZero() {
			retry = consensus.Earliest(retry, until)
			continue
		}
		for _, c := range e.clusters {
			if c != e.own {
				e.sendToSome(c, round, share{held.cert, held.batch, true}, e.Out.Push)
			}
		}
		held.passedOn = true
	}
	return retry
}

// shareAgain offers all that a cluster may lack. A new primary cannot know what the last one sent.
func (e *engine) shareAgain() {
	for _, round := range slices.Sorted(maps.Keys(e.own.entries)) {
		held := e.own.entries[round]
		for _, c := range e.clusters {
			askedFor := c.lacks > 0 && round >= c.lacks
			if c != e.own && (round > e.Floor() || round == e.own.top || askedFor) {
				e.sendToSome(c, round, share{held.cert, held.batch, true}, e.Out.Send)
			}
		}
		held.passedOn = true
	}
}

// sendToSome sends to f+1 replicas of a cluster, so to an honest one. They take
// turns, and those known to be down are chosen last.
func (e *engine) sendToSome(c *cluster, turn uint64, m consensus.Message, send func(int, consensus.Message)) {
	start := int(turn % uint64(len(c.group)))
	var up, down []int
	for _, seat := range slices.Concat(c.group[start:], c.group[:start]) {
		if e.Down(seat) {
			down = append(down, seat)
		} else {
			up = append(up, seat)
		}
	}
	for _, seat := range append(up, down...)[:c.group.F()+1] {
		send(seat, m)
	}
}

// onShare is the local phase of Figure 5.
func (e *engine) onShare(now time.Time, from int, m share) {
	c, round := e.clusters[m.cert.Instance], m.cert.Round
	if c == e.own {
		e.Offer(m.cert, m.batch)
		return
	}
	if m.direct {
		c.shared = max(c.shared, round)
	}
	fromOutside := !e.own.group.Has(from)
	if round <= e.Floor() || round > e.Floor()+reach {
		// It is still passed on once, so that the others know that it was sent.
		if m.direct && round == c.shared && round > c.relayed && fromOutside {
			c.relayed = round
			e.Out.Send(consensus.Everyone, m)
		}
		return
	}
	held := c.entries[round]
	if held == nil {
		held = e.keep(now, c, m)
		e.judgeArrival(now, c, round)
		e.tellPrimary(from, m.cert)
		e.Out.Note(shareRecord(m))
		if !m.direct && round > c.shared && c.owed.round == 0 {
			c.owed = owed{round, e.StartStopwatch(now)}
			e.Out.Mark(MarkRecovered)
		}
	}
	isNews := !held.passedOn || m.direct && !held.direct
	if fromOutside && isNews {
		held.passedOn, held.direct = true, m.direct
		c.relayed = max(c.relayed, round)
		e.Out.Send(consensus.Everyone, m)
	}
}

// onAsk answers a replica of this cluster with the batches that it lacks.
func (e *engine) onAsk(now time.Time, from int, m ask) {
	if e.own.group.Has(from) && int(m.cluster) < len(e.clusters) {
		e.answer(now, from, e.clusters[m.cluster], m.round)
	}
}

// answer sends a cluster's batches from a round on. If the first is gone, the
// checkpoint says to fetch blocks, or that only no-ops were missed.
func (e *engine) answer(now time.Time, to int, c *cluster, round uint64) {
	allowance := &e.allowances[to]
	if !allowance.Allows(now) {
		return
	}
	allowance.Spend(now, askCost)
	if highest := e.Merger.Highest(); c.entries[round] == nil && highest != nil && highest.Round >= round {
		e.Out.Send(to, merge.Stable{Certificate: highest})
	}
	for last := round + core.Window; round <= min(last, c.top) && allowance.Allows(now); round++ {
		if held := c.entries[round]; held != nil {
			allowance.Spend(now, len(held.batch.Raw))
			// Within a cluster, a replica passes on what it knows of how the batch came.
			e.Out.Send(to, share{held.cert, held.batch, e.own.group.Has(to) && c.shared >= round})
		}
	}
}
