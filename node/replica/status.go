package replica

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/replica/internal/journal"
	"github.com/quorate-net/quorate/node/replica/internal/snapshots"
	"github.com/quorate-net/quorate/node/replica/message"
)

// The replica's own marks.
const (
	MarkCatchUp     consensus.Mark = "catch-up"
	MarkSeal        consensus.Mark = "proof-of-commit"
	MarkTruncate    consensus.Mark = "log-truncation"
	MarkEpoch       consensus.Mark = "epoch"
	MarkVoid        consensus.Mark = "void-round"
	MarkSnapshot                   = snapshots.MarkCertified
	MarkPrune                      = snapshots.MarkPrune
	MarkRestore     consensus.Mark = "snapshot-restore"
	MarkOverload    consensus.Mark = "overload"
	MarkSlowPrimary consensus.Mark = "slow-primary"
)

// Status is a replica's state at one moment. It is safe to hand to other goroutines.
type Status struct {
	consensus.Status
	// Epoch is the ledger's.
	Epoch     *membership.Epoch
	Voting    bool
	Committed ledger.Tip
	// Executed is the height with the speculative blocks.
	Executed uint64
	Pending  int
	// Peers are the other members of the latest known epoch.
	Peers    []PeerStatus
	Evidence []Evidence
	// Turn is how long this member takes to act on a message, and Hop what a quorum takes.
	Turn, Hop   time.Duration
	SlowMembers []SlowMember
	// NotReady says why the replica cannot serve or vote, or is empty.
	NotReady string
}

// PeerStatus is what a peer last said of itself.
type PeerStatus struct {
	membership.Member
	Heard           bool
	Said            message.Heartbeat
	RoundTrip, Turn time.Duration
}

// Status returns the replica's state at this moment.
func (r *Replica) Status(now time.Time) Status {
	s := Status{
		Status:    r.engineStatus(now),
		Epoch:     r.epoch,
		Voting:    r.engine != nil,
		Committed: r.ledger.Committed(),
		Executed:  r.ledger.Tip().Height,
		Pending:   r.pool.Len(),
		Peers:     make([]PeerStatus, len(r.peers.All())),
		Evidence:  r.journal.Evidence(),
		Turn:      r.links.Turn(),
		Hop:       r.links.Hop,
	}
	for i, p := range r.peers.All() {
		s.Peers[i] = PeerStatus{Member: p.Member, Heard: r.peers.Hears(now, p), Said: p.Said, RoundTrip: p.Link.RoundTrip(), Turn: p.Link.Turn()}
	}
	s.SlowMembers = r.slowMembers(now, s.Status)
	s.NotReady = r.notReady(now, s)
	return s
}

// Marks returns how often each rare path was taken. The caller must not keep
// or change the map.
func (r *Replica) Marks() map[consensus.Mark]int { return r.marks }

// Evidence shows that a validator contradicted itself.
type Evidence = journal.Evidence
