package replica

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/node/replica/internal/catchup"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/internal/snapshots"
	"github.com/quorate-net/quorate/node/replica/message"
)

func (r *Replica) openCatchUp() (err error) {
	send := func(m message.Message, to ...*peers.Peer) { r.send(CatchUpLane, m, to...) }
	r.snapshots, err = snapshots.Open(snapshots.Config{
		Ledger:         r.ledger,
		Lineage:        r.cfg.Lineage,
		Peers:          r.peers,
		Self:           r.cfg.Self,
		Key:            r.cfg.Key,
		Retain:         r.cfg.Retain,
		ResendInterval: r.heartbeatInterval(),
		Now:            func() time.Time { return r.now },
		Send:           send,
		Mark:           r.mark,
	})
	cfg := catchup.Config{
		Ledger:   r.ledger,
		Lineage:  r.cfg.Lineage,
		Peers:    r.peers,
		Links:    r.links,
		Send:     send,
		Received: func(from *peers.Peer) uint64 { return r.cfg.Host.Traffic(from.PeerID).CatchUp },
	}
	r.fetcher = catchup.NewFetcher(cfg)
	r.server = catchup.NewServer(cfg, r.snapshots)
	return err
}

func (r *Replica) serveCatchUp(now time.Time) (deadline time.Time) {
	deadline, err := r.server.Serve(now)
	r.stopOn(err)
	return deadline
}

func (r *Replica) fetchBlocks(now time.Time) (deadline time.Time) {
	if r.ended() {
		return time.Time{}
	}
	var status consensus.Status
	if r.engine != nil {
		status = r.engine.Status()
	}
	return r.fetcher.FetchBlocks(now, catchup.Position{
		Voting:       r.engine != nil,
		EngineBehind: status.Behind || status.Overtaken,
		InCluster:    r.inCluster,
		Faults:       r.cluster.F(),
	})
}

func (r *Replica) onBlocks(now time.Time, from *peers.Peer, m message.Blocks) error {
	adoption, err := r.fetcher.OnBlocks(now, from, m, r.onCommit)
	if err != nil || adoption.Blocks == 0 {
		return err
	}
	r.fetchedHeight = r.height()
	r.mark(MarkCatchUp)
	return r.tellEngineOfBlocks(adoption.RolledBack)
}

// tellEngineOfBlocks moves the engine past blocks that it did not order.
//
// Such blocks are not in the vote log, and later votes will rest on them. If a power cut took them
// back, the validator would take their rounds for open ones, and could vote there for other
// batches. So they are synced first.
func (r *Replica) tellEngineOfBlocks(rolledBack bool) error {
	if !r.voting() {
		return nil
	}
	if err := r.cfg.Store.Sync(); err != nil {
		return err
	}
	r.engine.Adopted(r.committed(), rolledBack)
	return nil
}

func (r *Replica) fetchSnapshot(now time.Time) (deadline time.Time) {
	deadline, restored, err := r.fetcher.FetchSnapshot(now)
	if restored {
		err = r.onRestored()
	}
	r.stopOn(err)
	return deadline
}

// onRestored runs when a snapshot has replaced the ledger's state.
func (r *Replica) onRestored() error {
	if err := r.snapshots.Reload(); err != nil {
		return err
	}
	if err := r.tellEngineOfBlocks(true); err != nil {
		return err
	}
	// The skipped blocks may have executed pending requests.
	for e := range r.pool.Active {
		if record, err := r.settled(e.ID, e.Expiry); record != nil || err != nil {
			r.drop(e, nil)
		}
	}
	r.mark(MarkRestore)
	return nil
}

// onManifest takes a manifest that either certifies this replica's own snapshot, or offers one to fetch.
func (r *Replica) onManifest(now time.Time, m *ledger.Manifest) error {
	if r.snapshots.AwaitsVotesOn(m.Cert.Statement) {
		return r.snapshots.OnManifest(m)
	}
	began, err := r.fetcher.OnManifest(now, m)
	if began {
		r.snapshots.Abandon()
	}
	return err
}

// onSnapshotVote answers with the manifest if the snapshot is certified already.
func (r *Replica) onSnapshotVote(from *peers.Peer, m message.SnapshotVote) error {
	if height := m.Round; r.snapshots.HasCertified(height) {
		r.server.Queue(from, message.GetManifest{})
		return nil
	}
	return r.snapshots.OnVote(m.Vote)
}

// onCheckpoint begins a snapshot, unless a fetched one is about to replace the state.
func (r *Replica) onCheckpoint() {
	if fetching, _ := r.fetcher.Download(); fetching == nil && !r.epoch.Superseded() {
		r.stopOn(r.snapshots.Begin(r.now))
	}
}

func (r *Replica) keepSnapshots(now time.Time) (deadline time.Time) {
	if !r.ended() {
		needsCheckpoint, err := r.snapshots.ConsiderPruning(now)
		r.stopOn(err)
		if needsCheckpoint {
			r.askForCheckpoint(now)
		}
	}
	deadline, err := r.snapshots.Work(now)
	r.stopOn(err)
	return deadline
}
