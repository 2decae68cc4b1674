package rcc

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/merge"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/membership"
)

// instance is what RCC needs of a primary-backup protocol (assumptions A1 to A4).
// Its window follows the merger's floor.
type instance interface {
	Receive(now time.Time, from int, m consensus.Message)
	Link(seat int, up bool)
	Replay(record []byte) error
	Snapshot() [][]byte
	Status() consensus.Status

	// Decide votes on the input so far, and Propose runs the primary and timers.
	Decide(now time.Time)
	Propose(now time.Time, p consensus.Pace) (deadline time.Time)
	// Resend asks the peers for what was lost, or was never sent here.
	Resend(now time.Time) (next time.Time)

	// Decision returns a round's batch, or nil if that is not settled.
	Decision(round uint64) *request.Batch
	// Skipped returns the last round of the stop that covers a round, or zero.
	Skipped(round uint64) uint64
	// SettledThrough is the last round up to which all are settled or skipped.
	SettledThrough() uint64
	// LastRoundsWithRequests gives the last rounds in which requests are proposed, and certified.
	LastRoundsWithRequests() (proposed, certified uint64)

	// LastSettled is the last round up to through that is settled with requests, or zero.
	LastSettled(through uint64) uint64

	// Suspect reports a failure. On n−f reports the instance is Stopping. Once it
	// has agreed on a stop, its next Incarnation begins after the round Base.
	Suspect(now time.Time, starved bool)
	Stopping() bool
	Incarnation() uint64
	Base() uint64
}

// family makes instances, and finds the one for a message or a record.
type family struct {
	create    func(cfg consensus.Config, number uint16, merger *merge.Merger) instance
	decode    func(epoch *membership.Epoch, data []byte) (consensus.Message, error)
	ofMessage func(m consensus.Message) uint16
	ofRecord  func(record []byte) uint16
}
