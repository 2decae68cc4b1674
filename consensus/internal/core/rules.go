package core

import (
	"slices"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// Rules is what a protocol must tell the core, both to run it and to verify its messages.
type Rules struct {
	// SecondVote is the kind of vote that follows a prepared certificate.
	SecondVote vote.Kind
	// Floors are the kinds of certificate that prove all rounds up to their own.
	Floors []vote.Kind
	// PrimaryOf returns the seat that leads a view.
	PrimaryOf func(committee *vote.Committee, instance uint16, view uint64) int
	// EndsPlan reports whether no round can follow the batch with this digest. It may be nil.
	EndsPlan func(digest sig.Hash) bool
	// FastPath says that a round can be decided without a second phase, if all replicas have
	// prepared its batch in one view. View states then report prepares too.
	FastPath bool
	// NewVoting returns the way in which a core's votes travel. If it is nil, they go to all.
	NewVoting func(*Core) Voting
	// Partials are the kinds of vote that may come as shares of an aggregate.
	Partials []vote.Kind
}

func (r Rules) endsPlan(digest sig.Hash) bool { return r.EndsPlan != nil && r.EndsPlan(digest) }

// secondVoteNamesBatch reports whether a quorum of second votes decides the round's batch, and
// no more. Such a round stays in the window until a floor passes it. The other possibility is
// that the quorum signs a block, and is a floor itself.
func (r Rules) secondVoteNamesBatch() bool { return !slices.Contains(r.Floors, r.SecondVote) }
