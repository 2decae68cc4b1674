package core

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// With Stops, a failed primary is not replaced. The views after its own are a
// consensus on where its incarnation ends: the new-view is the evidence, its plan
// is committed again, and the round after that gets a stop. A stop is an empty
// batch that names a penalty, the number of rounds that the instance then skips.

const (
	// minPenalty is a window, so that no round has votes of two incarnations.
	minPenalty = Window
	maxPenalty = 4096
	// decayRounds of good service halve the next penalty.
	decayRounds = 1024
)

// stopBatches has one for each penalty, and penalties is its index.
var stopBatches, penalties = func() (batches []*request.Batch, index map[sig.Hash]uint64) {
	index = map[sig.Hash]uint64{}
	for penalty := uint64(minPenalty); penalty <= maxPenalty; penalty *= 2 {
		batch := request.NewBatch(-int64(penalty), nil)
		batches, index[batch.Digest] = append(batches, batch), penalty
	}
	return batches, index
}()

// Penalty returns that of the stop with the digest, or zero for any other batch.
func Penalty(digest sig.Hash) uint64 { return penalties[digest] }

func stopBatchFor(penalty uint64) *request.Batch {
	return stopBatches[bits.Len64(penalty/minPenalty)-1]
}

func stopBatchOf(digest sig.Hash) *request.Batch {
	if penalty := Penalty(digest); penalty > 0 {
		return stopBatchFor(penalty)
	}
	return nil
}

// resumesAfter is the last round that a stop skips.
func resumesAfter(stop *vote.Certificate) uint64 { return stop.Round + Penalty(stop.Digest) }

// incarnation is the state that stops leave.
type incarnation struct {
	// stops has the commit certificates of the last one, and of those that skip
	// rounds past the floor, in order.
	stops []*vote.Certificate
	// base is the last round before the incarnation.
	base uint64
}

// leader returns who leads a view. The validators are dealt out to the instances,
// and those of one instance take turns as its primary.
func leader(committee *vote.Committee, instance uint16, view uint64) int {
	n, m, i := uint64(committee.N()), uint64(committee.Instances), uint64(instance)
	if i >= m {
		return -1
	}
	number, attempt := vote.Incarnation(view)
	dealt := (n - i + m - 1) / m
	return int((i + (number+committee.Epoch)%dealt*m + attempt) % n)
}

// Incarnation counts the stops so far.
func (c *Core) Incarnation() uint64 {
	number, _ := vote.Incarnation(c.view)
	return number
}

// Base is the last round before the incarnation.
func (c *Core) Base() uint64 { return c.base }

// Stopping reports whether the primary has failed, and a stop is not agreed yet.
func (c *Core) Stopping() bool {
	_, attempt := vote.Incarnation(c.view)
	return c.Stops && attempt > 0
}

// Skipped returns the last round of the stop that covers a round, or zero.
func (c *Core) Skipped(round uint64) uint64 {
	for _, stop := range c.stops {
		if stop.Round <= round && round <= resumesAfter(stop) {
			return resumesAfter(stop)
		}
	}
	return 0
}

// stopRound is the round of the stop, in a view that has started.
func (c *Core) stopRound() uint64 {
	last := c.entered.lastPlanned()
	if digest, planned := c.entered.planned(last); planned && Penalty(digest) > 0 {
		return last
	}
	return last + 1
}

// stopBatch returns the one stop that may end the incarnation in a round.
func (c *Core) stopBatch(round uint64) *request.Batch {
	penalty := uint64(0)
	if len(c.stops) > 0 {
		penalty = 2 * Penalty(c.stops[len(c.stops)-1].Digest) >> ((round - c.base) / decayRounds)
	}
	return stopBatchFor(min(max(penalty, minPenalty), maxPenalty))
}

// admits reports whether a batch may be proposed for a round that has no plan.
func (c *Core) admits(round uint64, digest sig.Hash) bool {
	if c.Stopping() {
		return round == c.stopRound() && digest == c.stopBatch(round).Digest
	}
	return Penalty(digest) == 0 && (c.NoOps || digest != request.NoOp.Digest)
}

// onStop takes the commit certificate of a stop. It says all that the next
// incarnation starts from, so a replica that was away needs no earlier one. One
// past the window is kept too: at a restart, the ledger can trail the log by more.
func (c *Core) onStop(stop *vote.Certificate) {
	i, known := slices.BinarySearchFunc(c.stops, stop, func(a, b *vote.Certificate) int { return cmp.Compare(a.Round, b.Round) })
	newest := i == len(c.stops)
	if known || !newest && resumesAfter(stop) <= c.committed {
		return
	}
	c.stops = slices.Insert(c.stops, i, stop)
	c.Out.Note(commitRecord(stop))
	if newest {
		number, _ := vote.Incarnation(stop.View)
		c.view, c.base, c.entered, c.left = vote.FirstView(number+1), resumesAfter(stop), nil, nil
		clear(c.gathered)
		c.Out.Mark(consensus.MarkStop)
		c.progress()
	}
}

func (c *Core) forgetStops() {
	for len(c.stops) > 1 && resumesAfter(c.stops[0]) <= c.committed {
		c.stops = slices.Delete(c.stops, 0, 1)
	}
}

// Through returns the last round up to which all are settled or skipped.
func (c *Core) Through() uint64 {
	for round := c.committed + 1; ; round++ {
		if last := c.Skipped(round); last > 0 {
			round = last
		} else if s := c.slots[round]; s == nil || s.Settled == nil {
			return round - 1
		}
	}
}

// Work returns the last rounds in which requests are proposed, and certified.
func (c *Core) Work() (proposed, certified uint64) {
	holds := func(digest sig.Hash) bool { return digest != request.NoOp.Digest && Penalty(digest) == 0 }
	for s := range c.open() {
		if s.Commit != nil && holds(s.Commit.Digest) || s.certifiedIn(c.view) && holds(s.cert.Digest) {
			proposed, certified = s.Round, s.Round
		} else if p := c.proposalFor(s); p != nil && holds(p.Digest) || p == nil && c.backed(s, holds) {
			proposed = s.Round
		}
	}
	return proposed, certified
}

// backed reports whether an honest replica has prepared a matching batch. A primary
// could otherwise slow every round by keeping one other primary in the dark.
func (c *Core) backed(s *Slot, matches func(sig.Hash) bool) bool {
	backers := c.backers(s)
	return backers != nil && matches(backers.Digest)
}
