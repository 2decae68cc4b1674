package replica

import (
	"fmt"
	"time"
)

// ledgerIsShort reports whether the ledger has gone back, by damage or by a restore from
// a backup, to before the blocks that the vote log was trimmed for.
//
// The votes for those blocks are then in neither. An engine would take their rounds for
// open ones, and a faulty primary could have it vote there a second time, for other
// batches. So the replica catches up as an observer first. Its later votes are all in the
// log, so it needs no new epoch.
func (r *Replica) ledgerIsShort() bool {
	return r.ledger.Committed().Height < r.journal.TrimmedHeight()
}

func (r *Replica) acceptShortLedger() error {
	if !r.ledgerIsShort() {
		return nil
	}
	return r.journal.ForgetTrimmedHeight()
}

func (r *Replica) mayResumeVoting() bool {
	return r.err == nil && r.journal.awaitsLedger && !r.ledgerIsShort()
}

func (r *Replica) resumeVoting(now time.Time) error {
	// The fetched blocks are not in the vote log, and votes are about to rest on them.
	if err := r.cfg.Store.Sync(); err != nil {
		return err
	}
	if err := r.beginEpoch(); err != nil {
		return err
	}
	r.resumeInEpoch(now)
	return nil
}

func (r *Replica) shortLedgerReason() string {
	return fmt.Sprintf("behind: the ledger is at block %d but once held block %d, and this validator votes again when it has fetched that; "+
		"if no member has it any more, start with --accept-lost-votes", r.ledger.Committed().Height, r.journal.TrimmedHeight())
}
