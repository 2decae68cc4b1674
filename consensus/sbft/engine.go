package sbft

import (
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/collect"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/merge"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// Protocol is the entry for the table of protocols.
var Protocol = consensus.Protocol{
	Name: "sbft", New: newEngine, Hops: 9, Proofs: merge.Floors,
	Decode: func(epoch *membership.Epoch, data []byte) (consensus.Message, error) {
		return merge.Decode(epoch, data, Rules.Decode)
	},
	Marks: []consensus.Mark{
		consensus.MarkViewChange, consensus.MarkRepropose, consensus.MarkFetch, consensus.MarkBadShare, collect.MarkFast, collect.MarkSlow,
	},
}

// Rules are those of the core for SBFT. They decide batches, so RCC can run them too.
var Rules = core.Rules{
	SecondVote: vote.Commit,
	Floors:     merge.Floors,
	PrimaryOf:  (*vote.Committee).Primary,
	FastPath:   true,
	NewVoting:  newCommitCollector,
	Partials:   []vote.Kind{vote.Prepare, vote.Commit, vote.Checkpoint},
}
