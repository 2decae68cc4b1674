package consensus

import (
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

// Liar is what the simulator lends a message to falsify itself with. Nodes
// never use it.
type Liar interface {
	// Choose returns a number below n.
	Choose(n int) int
	// Sign signs anything, with the faulty validator's key.
	Sign(s vote.Statement) vote.Vote
	SignPartial(s vote.Statement) vote.Partial
	// Certify has all the faulty validators sign anything. That is a quorum only if a
	// whole cluster is faulty.
	Certify(s vote.Statement) *vote.Certificate
	// Batch returns a batch to put in place of the one given.
	Batch(other *request.Batch) *request.Batch
	// Certificates returns those that the faulty validators could form.
	Certificates() []*vote.Certificate
}

// Falsifiable is a message that has well-signed lies, which the simulator could
// not make without knowing the protocol.
type Falsifiable interface {
	Falsify(l Liar) Message
}
