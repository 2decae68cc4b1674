package replica

import (
	"time"

	"github.com/quorate-net/quorate/ledger"
)

// SyncCommitted makes this member's own disk show that its blocks are committed.
//
// A block is safe without this, as a quorum has its batch on disk. But its certificate reaches the vote
// log only with the next vote, so a backup of this member alone could not show that the block is final.
func (r *Replica) SyncCommitted() error {
	if r.fetchedHeight > r.cfg.Store.Durable() {
		r.stopOn(r.cfg.Store.Sync())
	}
	if !r.stopped() {
		r.stopOn(r.journal.Sync())
	}
	return r.err
}

// Unconfirmed returns the blocks that are executed and not committed. A client may hold a proof for them.
func (r *Replica) Unconfirmed() []ledger.Unconfirmed { return r.ledger.Unconfirmed() }

// ReplayVotes executes and commits what the vote log holds, and takes no step of its own besides.
// It is for a replica that is opened only to be looked at.
func (r *Replica) ReplayVotes(now time.Time) error {
	for more := true; more; {
		r.observe(now)
		r.runEngine(now)
		more = r.flush(now)
	}
	return r.err
}
