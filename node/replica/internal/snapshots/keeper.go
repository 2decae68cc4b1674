// Package snapshots makes a snapshot of the state at each checkpoint block, gets it certified by a
// quorum of validators, and prunes the blocks that it makes needless. It works in small pieces,
// between the steps of consensus.
package snapshots

import (
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/message"
)

// The rare paths that a keeper counts.
const (
	MarkCertified consensus.Mark = "snapshot"
	MarkPrune     consensus.Mark = "prune"
)

// workPause is left to consensus between two pieces of work.
const workPause = 25 * time.Millisecond

// Config is what a keeper may use of its replica.
type Config struct {
	Ledger  *ledger.Ledger
	Lineage *ledger.Lineage
	Peers   *peers.Table
	Self    peer.ID
	// Key returns the private half of one of this member's keys.
	Key func(sig.PublicKey) (sig.PrivateKey, bool)
	// Retain is the number of blocks to keep. Zero keeps all.
	Retain uint64
	// ResendInterval is the time between two requests for the others' votes.
	ResendInterval time.Duration
	// Now returns the time of the replica's latest input.
	Now func() time.Time
	// Send puts a message on the streams for catch-up.
	Send func(m message.Message, to ...*peers.Peer)
	Mark func(consensus.Mark)
}

// Keeper looks after one replica's snapshots.
type Keeper struct {
	cfg Config
	// certified has the manifests of the snapshots that can be served, oldest first.
	certified []*ledger.Manifest
	draft     draft
	pruner    *ledger.Pruner
	pins      peers.States[pin]
	// nextWork is when the next piece of work is due.
	nextWork time.Time
}

// draft is a snapshot that is not certified yet. The zero value is none.
type draft struct {
	// making is set while its chunks are written, which began at beganAt.
	making  *ledger.Snapshotter
	beganAt time.Time
	// made is set after that, while it awaits the votes.
	made    *ledger.Manifest
	ownVote *message.SnapshotVote
	votes   vote.Tally
	resends int
}

// Open returns a keeper of the snapshots that the ledger has.
func Open(cfg Config) (*Keeper, error) {
	k := &Keeper{cfg: cfg}
	cfg.Ledger.SpareSnapshots(k.pinnedHeights)
	if cfg.Retain > 0 {
		cfg.Ledger.PruneInSteps(k.pruneStep())
	}
	return k, k.Reload()
}

// Reload abandons all work, and reads which snapshots the ledger now has.
func (k *Keeper) Reload() (err error) {
	k.certified, err = k.cfg.Ledger.Snapshots()
	k.Abandon()
	return err
}

// Abandon drops the snapshot that is not certified yet, and stops pruning.
func (k *Keeper) Abandon() {
	k.dropDraft()
	k.pruner = nil
}

func (k *Keeper) dropDraft() {
	if k.draft.making != nil {
		k.draft.making.Release()
	}
	k.draft, k.nextWork = draft{}, time.Time{}
}

// Newest returns the manifest of the newest certified snapshot, or nil.
func (k *Keeper) Newest() *ledger.Manifest {
	if len(k.certified) == 0 {
		return nil
	}
	return k.certified[len(k.certified)-1]
}

// Begin must be called while a checkpoint is the last committed block.
func (k *Keeper) Begin(now time.Time) (err error) {
	// A replica that is far behind skips the snapshot, which the others certified long ago.
	networkHeight, _ := k.cfg.Peers.NetworkHeight(now)
	if networkHeight > k.cfg.Ledger.Committed().Height+message.MostBlocks {
		return nil
	}
	// Any member may ask for a checkpoint after each membership.Rest. A large state takes longer
	// than that, so a draft that started over each time would never be done. An old draft is therefore
	// finished. A young one starts over, since the replica is then passing checkpoints as it catches up.
	if k.draft.making != nil && now.Sub(k.draft.beganAt) >= membership.Rest/2 {
		return nil
	}
	k.dropDraft()
	k.draft.beganAt = now
	k.draft.making, err = k.cfg.Ledger.Snapshot()
	return err
}

// Idle reports whether the keeper is neither making a snapshot nor pruning.
func (k *Keeper) Idle() bool { return k.draft.making == nil && k.draft.made == nil && k.pruner == nil }

// Work does the next piece of work, if that is due. It returns when to call it again.
func (k *Keeper) Work(now time.Time) (deadline time.Time, err error) {
	if k.Idle() {
		return time.Time{}, nil
	}
	if now.Before(k.nextWork) {
		return k.nextWork, nil
	}
	k.nextWork = now.Add(workPause)
	switch {
	case k.draft.making != nil:
		err = k.writeChunk()
	case k.draft.made != nil:
		k.nextWork = now.Add(k.cfg.ResendInterval)
		k.seekVotes()
	default:
		err = k.pruneSome()
	}
	return k.nextWork, err
}

func (k *Keeper) writeChunk() error {
	made, err := k.draft.making.Advance()
	if errors.Is(err, ledger.ErrStateTooLarge) {
		k.Abandon()
		return nil
	}
	if err != nil || made == nil {
		return err
	}
	k.draft.making, k.draft.made = nil, made
	return k.sign()
}
