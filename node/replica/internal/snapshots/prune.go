package snapshots

import "time"

// leastPruned is the fewest blocks worth pruning. The checkpoint that pruning asks for is a block
// too, and must not lead to more pruning.
const leastPruned = 16

// ConsiderPruning begins to prune if the ledger has twice the blocks that it should retain. It
// reports whether it needs a checkpoint, for now or for later.
//
// Pruning never goes past a certified snapshot. A member that joins, or has lost its ledger, needs
// either every block, or a snapshot and all the blocks after it. It stops at one if it can, because a
// read of the past needs a snapshot from before that time.
func (k *Keeper) ConsiderPruning(now time.Time) (needsCheckpoint bool, err error) {
	retain, height := k.cfg.Retain, k.cfg.Ledger.Committed().Height
	worthwhile := k.cfg.Ledger.Base() + k.pruneStep()
	if retain == 0 || height < worthwhile || !k.Idle() {
		return false, nil
	}
	if !k.HasCertified(worthwhile) {
		return true, nil
	}
	limit := min(k.Newest().Header.Height, height-retain, k.PinnedFrom(now))
	var through uint64
	for _, m := range k.certified {
		if m.Header.Height <= limit {
			through = m.Header.Height
		}
	}
	// A ledger that is far over its size does not wait for its snapshot to grow old.
	if limit >= max(through, worthwhile)+k.pruneStep() {
		through = limit
	}
	if through < worthwhile {
		return false, nil
	}
	k.cfg.Mark(MarkPrune)
	k.pruner, err = k.cfg.Ledger.Prune(through)
	return false, err
}

func (k *Keeper) pruneStep() uint64 { return max(k.cfg.Retain, leastPruned) }

func (k *Keeper) pruneSome() error {
	done, err := k.pruner.Advance()
	if done {
		k.pruner = nil
	}
	return err
}
