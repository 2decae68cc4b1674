package rpc

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
)

// ReadTally decides what the validators' answers to one ReadQuery prove. It is all that a client
// trusts of a read, so the simulator's clients use it too. It is not safe for concurrent use.
//
// It counts the validators of one cluster, in the latest epoch that was known when the read began. If
// that epoch has ended, an honest one among any n−f of them answers for a later epoch. No quorum forms
// then, and the client asks again. Answers of two epochs never combine, because their quorums need not
// share a validator.
type ReadTally struct {
	epoch   *membership.Epoch
	cluster vote.Group
	txns    int
	// heard has the seats that have replied, and answers those replies that count.
	heard   map[int]bool
	answers []ReadAnswer
}

// NewReadTally begins a read of so many transactions, for a client of a region.
func NewReadTally(latest *membership.Epoch, region string, txns int) *ReadTally {
	return &ReadTally{epoch: latest, cluster: latest.Committee.Cluster(latest.ClusterFor(region)), txns: txns, heard: map[int]bool{}}
}

// Add takes a node's first reply, which is nil if the node could not answer.
func (t *ReadTally) Add(from peer.ID, answer *ReadAnswer) {
	seat := t.epoch.Seat(from)
	if !t.cluster.Has(seat) || t.heard[seat] {
		return
	}
	t.heard[seat] = true
	if answer != nil && answer.Epoch == t.epoch.Number && len(answer.Results) == t.txns {
		t.answers = append(t.answers, *answer)
	}
}

// HasQuorum reports whether n−f validators have answered, whether or not they agree.
func (t *ReadTally) HasQuorum() bool { return len(t.answers) >= t.cluster.Quorum() }

// Result returns a transaction's result if n−f validators have given it. Their heights may differ.
// The height returned is within those of the honest ones.
func (t *ReadTally) Result(index int) (result ledger.Result, height uint64, agreed bool) {
	if !t.HasQuorum() {
		return ledger.Result{}, 0, false
	}
	heights := make([]uint64, 0, len(t.answers))
	// Any n−f of the answers include one of these.
	for _, candidate := range t.answers[:len(t.answers)-t.cluster.Quorum()+1] {
		result, heights = candidate.Results[index], heights[:0]
		for _, answer := range t.answers {
			if answer.Results[index].Equal(result) {
				heights = append(heights, answer.Height)
			}
		}
		if len(heights) >= t.cluster.Quorum() {
			return result, t.honestlyReached(heights), true
		}
	}
	return ledger.Result{}, 0, false
}

// Height returns a committed height that covers every write which had finished when the read began.
//
// That must be at or above the heights of n−f answers, or it could be stale. An honest validator must
// also have reached it, or it could be a liar's invention. reached is a height that is known to be
// committed from elsewhere, or zero.
func (t *ReadTally) Height(reached uint64) (height uint64, known bool) {
	if !t.HasQuorum() {
		return 0, false
	}
	heights := t.heights()
	height = heights[t.cluster.Quorum()-1]
	return height, height <= max(reached, t.honestlyReached(heights))
}

// honestlyReached returns the f+1st highest of more than f heights, which is no higher than an honest one. It sorts them.
func (t *ReadTally) honestlyReached(heights []uint64) uint64 {
	slices.Sort(heights)
	return heights[len(heights)-1-t.cluster.F()]
}

// heights are in rising order.
func (t *ReadTally) heights() (heights []uint64) {
	for _, answer := range t.answers {
		heights = append(heights, answer.Height)
	}
	slices.Sort(heights)
	return heights
}
