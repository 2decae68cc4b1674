package replica

import (
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/ledger"
)

// carryOut applies the engine's decisions, and reports whether there were any.
func (r *Replica) carryOut() bool {
	decisions := r.out.Decisions
	r.out.Decisions = nil
	for _, d := range decisions {
		if r.fail(r.apply(d)) {
			break
		}
	}
	return len(decisions) > 0
}

func (r *Replica) apply(d consensus.Decision) error {
	switch d := d.(type) {
	case consensus.Speculate:
		b, err := r.ledger.Execute(d.Round, 0, d.Batch)
		if err != nil {
			return err
		}
		r.engine.Executed(d.Round, b.Hash)
	case consensus.Rollback:
		r.ledger.Rollback(d.Round)
	case consensus.Inform:
		r.inform(d.Vote)
	case consensus.Commit:
		blocks, err := r.ledger.Commit(d.Cert)
		for _, b := range blocks {
			r.onCommit(b)
		}
		return err
	}
	return nil
}

func (r *Replica) onCommit(b *ledger.Block) {
	for i, req := range b.Requests.Requests {
		if fate := b.Fates[i]; fate == ledger.Executed || fate == ledger.Repeated {
			r.pool.remove(req.ID)
		} else if e := r.pool.entries[req.ID]; e != nil && !r.dropExpired(e) {
			r.pool.requeue(e)
		}
	}
	r.pool.fitBatches(b.Fates)
	r.cfg.Host.Committed(b)
}

// dropExpired goes by ledger time alone, so that what it reports is final.
func (r *Replica) dropExpired(e *entry) bool {
	if e.Expiry >= r.ledger.Committed().Time {
		return false
	}
	r.pool.remove(e.ID)
	r.cfg.Host.Expired(e.ID)
	return true
}
