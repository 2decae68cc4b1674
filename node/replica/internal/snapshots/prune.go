package snapshots

import "time"

// leastPruned is the fewest blocks worth pruning. The checkpoint that pruning asks for is a block
// too, and must not lead to more pruning.
const leastPruned = 16

// ConsiderPruning begins to prune if the ledger has twice the blocks that it should retain. It
// reports whether that has to wait for a checkpoint.
//
// Pruning never goes past a certified snapshot. A member that joins, or has lost its ledger, needs
// either every block, or a snapshot and all the blocks after it.
func (k *Keeper) ConsiderPruning(now time.Time) (needsCheckpoint bool, err error) {
	retain, height := k.cfg.Retain, k.cfg.Ledger.Committed().Height
	worthwhile := k.cfg.Ledger.Base() + max(retain, leastPruned)
	if retain == 0 || height < worthwhile+retain || !k.Idle() {
		return false, nil
	}
	if !k.HasCertified(worthwhile) {
		return true, nil
	}
	through := min(k.Newest().Header.Height, height-retain, k.PinnedFrom(now))
	if through < worthwhile {
		return false, nil
	}
	k.cfg.Mark(MarkPrune)
	k.pruner, err = k.cfg.Ledger.Prune(through)
	return false, err
}

func (k *Keeper) pruneSome() error {
	done, err := k.pruner.Advance()
	if done {
		k.pruner = nil
	}
	return err
}
