// Package consensus is the contract between a replica and its ordering
// protocol. It is not an API for other programs.
//
// An engine is a deterministic state machine. It has no goroutine, lock, clock
// or I/O: verified messages, the time and pending requests go in, and an
// [Output] comes out.
package consensus

import (
	"fmt"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// Protocol is one way of ordering batches.
type Protocol struct {
	Name string
	New  func(Config) Engine
	// Decode parses a peer's message and verifies every signature in it. It runs
	// outside the engine, on many goroutines.
	Decode func(epoch *membership.Epoch, data []byte) (Message, error)
	// Hops is how many messages follow each other from a request's arrival at a backup to
	// its commit there, within one cluster. Timeouts and the expected latency go by it.
	Hops int
	// Proofs are the kinds of certificate that the protocol stores with a block.
	Proofs []vote.Kind
	// Marks are the rare paths that a simulation campaign must reach.
	Marks []Mark
}

// Message is what engines send to each other.
type Message interface {
	codec.Encodable
	fmt.Stringer
}

// Carrier is a message that holds a batch. The replica sends a large one only once.
type Carrier interface {
	Payload() *request.Batch
}

// Signed is a message that is a vote, or starts with one.
type Signed interface {
	Signed() vote.Vote
}

// Config is what an engine starts from.
type Config struct {
	Epoch *membership.Epoch
	// Self is this validator's index in the committee, and Key its signing key.
	Self int
	Key  sig.PrivateKey
	*Conditions
	Limits
	Pool Pool
	Out  *Output
	// Committed is the end of the ledger.
	Committed Committed
}

// Limits hold a protocol back, for experiments. Nodes leave them zero, which means no limit.
type Limits struct {
	// BatchRequests is the most requests in a batch.
	BatchRequests int
	// RoundsInFlight is the most rounds that a primary has proposed and not yet committed.
	RoundsInFlight int
	// LeaderWait is the least that a chain waits for a leader, even one that is known to be down.
	LeaderWait time.Duration
}

// BatchesCanGrow reports whether a proposer gains anything by waiting for more requests.
func (l Limits) BatchesCanGrow() bool { return l.BatchRequests != 1 }

// Committed is the last block that the ledger holds, and its place in the order.
type Committed struct {
	Round    uint64
	Instance uint16
	Hash     sig.Hash
	// Cert proves it, perhaps as part of a later block. It is nil if the epoch
	// has no block yet.
	Cert *vote.Certificate
}

// Executed is the block that a Speculate gave.
type Executed struct {
	Round, Height uint64
	// Hash is zero if an earlier block ends the epoch. The batch is then void, and
	// nothing may be signed for it.
	Hash      sig.Hash
	EndsEpoch bool
}

// Pool holds the requests that await ordering.
type Pool interface {
	// Waiting returns the bytes of the requests that are not yet proposed.
	Waiting() int
	// Take returns a batch of about size bytes, and at least one request if any
	// is waiting.
	Take(now time.Time, size int) *request.Batch
	// QueueingDelay is how much longer batches now take to commit than without load.
	QueueingDelay() time.Duration
	// Return makes the requests of an abandoned proposal wait again.
	Return(batch *request.Batch)
}

// Engine orders batches for one validator in one epoch.
type Engine interface {
	// Replay takes one persisted record. All come, in order, before other calls.
	Replay(record []byte) error
	// Snapshot returns records that stand in for all earlier ones, once the
	// ledger is durable up to the committed round.
	Snapshot() [][]byte

	// Receive takes a decoded message from a peer, or one that it sent to Self.
	Receive(now time.Time, from int, m Message)
	// Executed answers each Speculate, in order.
	Executed(e Executed)
	// Adopted reports that catch-up committed a round, and whether that rolled
	// back the speculation after it.
	Adopted(c Committed, rolledBack bool)
	// Link reports that a validator is within reach, and worth comparing
	// positions with, or that it is known not to be voting.
	Link(peer int, up bool)
	// Suspect reports that the oldest pending request has waited too long. It is
	// repeated at least once in each ResendInterval, while that lasts.
	// Starved says that it has waited so long that no excuse should count.
	Suspect(now time.Time, starved bool)

	// Step acts on all input so far, and returns when it must next be called, or
	// the zero time if there is no work. Its decisions are carried out before
	// any other call.
	Step(now time.Time) (deadline time.Time)
	Status() Status
	// Unfinished returns the last round, up to through, that the ledger lacks although this
	// validator may have helped to give a client its result. It returns zero if there is none.
	//
	// Reads wait for that round, so it must not be forgotten in a restart. It must also come to an
	// end without further requests: either the round commits, or it is found to be void.
	Unfinished(through uint64) (round uint64)
}

// Status is where an engine stands.
type Status struct {
	View uint64
	// Primary is the validator to which this one sends requests.
	Primary int
	// Proposers are those who take requests, if the protocol is concurrent. Primary
	// is then just one of them.
	Proposers Seats
	// Changing says that the view has not started yet.
	Changing bool
	// Behind says that a round is known to be committed that the ledger lacks.
	Behind bool
	// Overtaken says that an honest validator has executed a block that this one has not. An engine
	// sets it if a faulty leader could leave a validator with no other news of the round.
	Overtaken bool
	// Halted says that execution has long waited for another cluster, so requests
	// are not worth timing.
	Halted bool
	// Overdue adds up the time that execution has waited for other clusters beyond what
	// their distance explains, and Remote is what it does explain.
	Overdue, Remote time.Duration
	// Rotation is how long a proposer may have to wait for its turn to propose.
	Rotation time.Duration
	// Slow has the validators that the engine has found to be persistently late.
	Slow Seats
	// Timeout is Conditions.Timeout after back-off.
	Timeout time.Duration
}

// MaxClockLead is how far a proposal's time may be ahead of a voter's clock. It
// stops a primary from expiring all requests by leaping into the future.
const MaxClockLead = 30 * time.Second

// FromTheFuture reports whether a batch's time is too far ahead to vote for it.
func FromTheFuture(now time.Time, batch *request.Batch) bool {
	return batch.Time > now.Add(MaxClockLead).UnixMilli()
}

// ResendInterval is how long work may stall before messages are sent again.
func ResendInterval(timeout time.Duration) time.Duration { return timeout / 4 }

// Earliest returns the sooner of two deadlines, where zero means none.
func Earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// Pace is what the other instances of a concurrent protocol ask of one.
type Pace struct {
	// DueRound is the round that its primary must reach, with no-ops if need be.
	DueRound uint64
	// GoalRound is a round that the primary should reach too, but is not timed on.
	GoalRound uint64
	// Budget is the bytes that its primary may have in flight. At zero it proposes only no-ops.
	Budget int
	// Doublings lengthens its timeout, on top of the instance's own back-off.
	Doublings int
}
