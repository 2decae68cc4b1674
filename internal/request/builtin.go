package request

import (
	"math/bits"

	"github.com/quorate-net/quorate/internal/sig"
)

// Every replica can make the batches here by itself, so it needs only their digests.

// NoOp is the batch of a proposer that has nothing to propose.
var NoOp = NewBatch(0, nil)

// The rounds that a skip can name are the powers of two in this range.
const (
	FewestSkippedRounds = 32
	MostSkippedRounds   = 4096
)

// Skips are the batches that say how many rounds their instance sits out, fewest first. Each
// has no requests, and minus that number as its time.
var Skips = makeSkips()

func makeSkips() (skips []*Batch) {
	for rounds := int64(FewestSkippedRounds); rounds <= MostSkippedRounds; rounds *= 2 {
		skips = append(skips, NewBatch(-rounds, nil))
	}
	return skips
}

// Skip returns the batch that skips the most rounds, but no more than those given. They must
// be within the range above.
func Skip(rounds uint64) *Batch { return Skips[bits.Len64(rounds/FewestSkippedRounds)-1] }

// SkippedRounds returns what the skip with a digest names, or zero for any other batch.
func SkippedRounds(digest sig.Hash) uint64 {
	if batch := Builtin(digest); batch != nil {
		return uint64(-batch.Time)
	}
	return 0
}

// Builtin returns the no-op or the skip with a digest, or nil.
func Builtin(digest sig.Hash) *Batch { return builtins[digest] }

var builtins = indexByDigest(append([]*Batch{NoOp}, Skips...))

func indexByDigest(batches []*Batch) map[sig.Hash]*Batch {
	index := map[sig.Hash]*Batch{}
	for _, batch := range batches {
		index[batch.Digest] = batch
	}
	return index
}
