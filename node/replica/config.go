package replica

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/node/votelog"
	"github.com/quorate-net/quorate/p2p"
)

// DefaultTimeout suits loopback as well as links between continents.
const DefaultTimeout = time.Second

// Lane picks one of the streams to a peer.
type Lane uint8

// The transport paces the lanes for catch-up and payloads, so that votes never wait behind them.
const (
	ConsensusLane Lane = iota
	CatchUpLane
	// ShareLane joins validators of different clusters.
	ShareLane
	// PayloadLane carries requests and batches.
	PayloadLane
)

// Host is the world outside the replica. No method may block or call back, and
// any frame may be lost.
type Host interface {
	Send(to peer.ID, lane Lane, frame []byte)
	// Traffic returns the transport's counters for the link to a member.
	Traffic(member peer.ID) p2p.Traffic
	// Publish sends a vote to the other validators of this member's cluster.
	Publish(frame []byte)
	// Work runs a job on another goroutine, and its finish as input to the replica.
	Work(job consensus.Job)
	// Connected reports whether answers for the client are worth making.
	Connected(c rpc.Client) bool
	Answer(c rpc.Client, frame []byte)
	// Committed reports each block that becomes final, in order.
	Committed(b *ledger.Block)
	// Dropped reports a request that left the pool without being seen in a block.
	// The reason is nil if a snapshot may have carried it.
	Dropped(id sig.Hash, reason error)
}

// Config is what a replica is made of.
type Config struct {
	// Lineage may be extended by others, as peers tell of later epochs.
	Lineage *ledger.Lineage
	Self    peer.ID
	// Key returns the private half of one of this member's keys.
	Key     func(sig.PublicKey) (sig.PrivateKey, bool)
	App     ledger.Application
	Store   store.Store
	Votes   votelog.Dir
	Host    Host
	Timeout time.Duration
	// Retain is the number of blocks to keep. Zero keeps all.
	Retain uint64
	// Unique is a random number, new at each start and never zero.
	Unique uint64
	// RanBefore says that an empty vote log is a lost one.
	RanBefore bool
	// AcceptLostVotes lets a validator vote although it has lost its vote log, or the blocks for
	// which that was trimmed. It may then contradict itself, so it counts as one of the f faulty
	// until the epoch ends.
	AcceptLostVotes bool
	// SegmentBytes is the size at which the vote log is cut. Zero means 8 MiB.
	SegmentBytes int
	// Limits, and a Protocol to run in place of the epoch's, are for experiments.
	Limits   consensus.Limits
	Protocol *consensus.Protocol
}
