package replica

import (
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/node/replica/internal/pool"
)

func (r *Replica) apply(d consensus.Decision) error {
	switch d := d.(type) {
	case consensus.Speculate:
		return r.execute(d)
	case consensus.Rollback:
		r.ledger.Rollback(d.Round)
	case consensus.Inform:
		r.inform(d.Vote)
	case consensus.Commit:
		return r.ledger.Commit(d.Cert, r.onCommit)
	}
	return nil
}

func (r *Replica) execute(d consensus.Speculate) error {
	// A round after the block that ends the epoch is void. The next block is for the next epoch's
	// validators to order, and they start from that end.
	if r.ledger.Closed() {
		r.engine.Executed(consensus.Executed{Round: d.Round})
		r.mark(MarkVoid)
		return nil
	}
	b, err := r.ledger.Execute(d.Round, d.Instance, d.Batch)
	if err != nil {
		return err
	}
	b.View = d.View
	r.engine.Executed(consensus.Executed{Round: d.Round, Height: b.Height, Hash: b.Hash, EndsEpoch: b.EndsEpoch()})
	return nil
}

func (r *Replica) onCommit(b *ledger.Block) {
	status := r.engineStatus(r.now)
	r.links.Committed(len(b.Requests.Raw))
	for i, req := range b.Requests.Requests {
		e, fate := r.pool.Get(req.ID), b.Fates[i]
		switch {
		case e == nil && fate == ledger.Executed:
			// It counts at the block's time, or catching up would throttle for what is long past.
			r.rates.count(time.UnixMilli(min(b.Time, r.now.UnixMilli())), r.epoch.Account(req.Account), len(req.Txns))
		case e == nil:
		case fate == ledger.Executed || fate == ledger.Repeated:
			r.judgeWait(r.now, e, status)
			r.pool.Committed(r.now, e)
		case r.hasExpired(e):
			r.drop(e, rpc.Expired)
		case e.Proposable():
			r.pool.Enqueue(e)
		}
	}
	r.pool.FitBatches(b.Fates)
	if b.Checkpoint {
		r.onCheckpoint()
	}
	r.cfg.Host.Committed(b)
}

// hasExpired goes by ledger time alone, so that its answer is final.
func (r *Replica) hasExpired(e *pool.Entry) bool { return e.Expiry < r.ledger.Committed().Time }

func (r *Replica) drop(e *pool.Entry, reason error) {
	r.pool.Remove(e)
	r.cfg.Host.Dropped(e.ID, reason)
}

// applyDecisions executes, commits and rolls back as the engine says, up to the end of the epoch.
func (r *Replica) applyDecisions() error {
	decisions := r.out.Decisions
	r.out.Decisions = nil
	for _, d := range decisions {
		err := r.apply(d)
		if err != nil || !r.voting() {
			return err
		}
	}
	return nil
}
