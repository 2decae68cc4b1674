package replica

import (
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/node/links"
	"github.com/quorate-net/quorate/node/replica/internal/catchup"
	"github.com/quorate-net/quorate/node/replica/internal/journal"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/internal/pool"
	"github.com/quorate-net/quorate/node/replica/internal/snapshots"
	"github.com/quorate-net/quorate/node/replica/message"
)

// Replica is one member.
type Replica struct {
	cfg Config
	epochState
	decoder atomic.Pointer[message.Decoder]

	ledger    *ledger.Ledger
	pool      *pool.Pool
	journal   *journal.Journal
	fetcher   *catchup.Fetcher
	server    *catchup.Server
	snapshots *snapshots.Keeper
	peers     *peers.Table
	links     *links.Monitor

	// out and answers are held back until the vote log is synced.
	out     consensus.Output
	answers []answer

	// early holds the frames of the next epoch.
	early []earlyFrame

	rates        rates
	payloads     payloads
	forwarder    forwarder
	primaryWatch primaryWatch
	heartbeats   heartbeats
	ownAction    ownAction
	reads        reads

	// fetchedHeight is that of the last block that came by catch-up, and so is not in the vote log.
	fetchedHeight uint64

	marks map[consensus.Mark]int
	// now is the time of the latest input.
	now time.Time
	// err is the failure that stopped the replica.
	err error
}

// Open restores a replica from its store and vote log, which may be empty.
func Open(cfg Config) (r *Replica, err error) {
	r = &Replica{cfg: cfg, pool: pool.New(cfg.Limits.BatchRequests), marks: map[consensus.Mark]int{}}
	r.peers = peers.NewTable(cfg.Self, missedHeartbeats*r.heartbeatInterval())
	r.links = links.NewMonitor(cfg.Timeout, cfg.Host.Traffic)
	r.links.Conditions.Arriving = func(digest sig.Hash) bool { return r.links.Announced(r.now, digest) }

	r.ledger, err = ledger.Open(cfg.Store, cfg.Lineage, cfg.App)
	if err != nil {
		return nil, err
	}
	if err := r.ledger.AdoptDecreed(); err != nil {
		return nil, err
	}
	r.followLineage()
	if err := r.openCatchUp(); err != nil {
		return nil, err
	}
	if err := r.openJournal(); err != nil {
		return nil, err
	}
	if err := r.beginEpoch(); err != nil {
		return nil, err
	}
	return r, r.journal.FinishRotation(r.height(), r.engine)
}

func (r *Replica) openJournal() (err error) {
	era := r.ledger.Epoch().LatestEra()
	r.journal, err = journal.Open(journal.Config{
		Dir:             r.cfg.Votes,
		Owner:           LogOwner(era.Network, r.cfg.Self),
		Store:           r.cfg.Store,
		SegmentBytes:    r.cfg.SegmentBytes,
		Epoch:           max(r.ledger.Epoch().Number, era.FirstEpoch),
		Height:          r.height(),
		StartHeight:     era.StartHeight,
		RanBefore:       r.cfg.RanBefore,
		Unique:          r.cfg.Unique,
		AcceptLostVotes: r.cfg.AcceptLostVotes,
	})
	return err
}

// LogOwner ties a vote log to one member of one network.
func LogOwner(network sig.Hash, member peer.ID) sig.Hash {
	return sig.Sum("quorate/1/vote-log", network[:], []byte(member))
}

// height is that of the last committed block.
func (r *Replica) height() uint64 { return r.ledger.Committed().Height }

// mark counts a rare path, so that tests can show that they reached it.
func (r *Replica) mark(m consensus.Mark) { r.marks[m]++ }

// stopOn stops the replica for good, unless err is nil. The next Step returns the first such error.
//
// After a failed write or fsync, nobody knows what the disk holds. A validator that went on could
// send a vote that it would not remember after a restart.
func (r *Replica) stopOn(err error) {
	if r.err == nil {
		r.err = err
	}
}

func (r *Replica) stopped() bool { return r.err != nil }

// LedgerView reads the committed ledger. It is as safe for concurrent use as the
// store is.
func (r *Replica) LedgerView() ledger.View { return r.ledger.View }

// Decoder returns the decoder of the current epoch. It is safe for concurrent use.
func (r *Replica) Decoder() *message.Decoder { return r.decoder.Load() }

// ReadOnly runs transactions on the committed state. It is as safe for concurrent use as the store is.
func (r *Replica) ReadOnly() *ledger.ReadOnly { return r.ledger.ReadOnly() }
