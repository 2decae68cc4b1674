package pool

import (
	"container/list"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
)

// Entry is a request in the pool.
type Entry struct {
	*request.Request
	Delivery

	// place is its element of Pool.byAge, once it is activated.
	place *list.Element
	// sources have sent it, and payer is the one whose room it takes.
	sources []*source
	payer   *source
	// queued has its places in their queues, in the same order, until it is proposed.
	queued []*list.Element
	// ledBatchAt is when it was last put first in a batch, by which that batch is timed.
	ledBatchAt time.Time
	passage
}

// Delivery is the replica's note of how it is getting a request to a proposer. The pool reads
// only Away.
type Delivery struct {
	// Unshared says that no other member can have the request yet.
	Unshared bool
	// Spread says that all validators have been told to time it.
	Spread bool
	// Age runs from when it was activated, or else from the start of the view.
	Age consensus.Stopwatch
	// PassedOn runs from when it was last given to a proposer. OverdueBefore is what the engine's
	// Status.Overdue was then.
	PassedOn      consensus.Stopwatch
	OverdueBefore time.Duration

	// The rest is for concurrent protocols. To is the seat that was given the request.
	To int
	// Away says that it is not for this replica to propose.
	Away bool
	// Handed says that a peer has chosen this replica to propose it.
	Handed bool
}

// Younger returns the entry that was activated next, or nil.
func (e *Entry) Younger() *Entry { return valueAt[Entry](e.place.Next()) }

// FirstSender is the member from which the request came first.
func (e *Entry) FirstSender() peer.ID { return e.sources[0].member }

// Held reports whether the entry waits at a gate.
func (e *Entry) Held() bool { return e.heldBy != nil }

// Proposable reports whether it is for this replica to propose the request, when it may.
func (e *Entry) Proposable() bool { return !e.Held() && !e.Away }

func (e *Entry) isQueued() bool { return len(e.queued) > 0 }
