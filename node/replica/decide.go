package replica

import (
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/ledger"
)

// carryOut applies the engine's decisions, and reports whether there were any.
func (r *Replica) carryOut() bool {
	decisions := r.out.Decisions
	r.out.Decisions = nil
	for _, d := range decisions {
		if r.fail(r.apply(d)) || r.ended() {
			break
		}
	}
	return len(decisions) > 0
}

func (r *Replica) apply(d consensus.Decision) error {
	switch d := d.(type) {
	case consensus.Speculate:
		if r.ledger.Closed() {
			r.engine.Executed(consensus.Executed{Round: d.Round})
			r.marks[MarkVoid]++
			return nil
		}
		b, err := r.ledger.Execute(d.Round, d.Instance, d.Batch)
		if err != nil {
			return err
		}
		r.engine.Executed(consensus.Executed{Round: d.Round, Height: b.Height, Hash: b.Hash, EndsEpoch: b.EndsEpoch()})
	case consensus.Rollback:
		r.ledger.Rollback(d.Round)
	case consensus.Inform:
		r.inform(d.Vote)
	case consensus.Commit:
		return r.ledger.Commit(d.Cert, r.onCommit)
	}
	return nil
}

func (r *Replica) onCommit(b *ledger.Block) {
	status := r.position(r.now)
	r.links.Committed(len(b.Requests.Raw))
	for i, req := range b.Requests.Requests {
		e, fate := r.pool.entries[req.ID], b.Fates[i]
		if fate == ledger.Executed && e == nil {
			// At the block's time, or catching up would throttle for what is long past.
			r.charge(time.UnixMilli(min(b.Time, r.now.UnixMilli())), req)
		}
		switch {
		case e == nil:
		case fate == ledger.Executed || fate == ledger.Repeated:
			r.judgeWait(r.now, e, status)
			r.pool.committed(r.now, e)
		case !r.dropExpired(e) && e.proposable():
			r.pool.requeue(e)
		}
	}
	r.pool.fitBatches(b.Fates)
	if b.Checkpoint {
		r.beginSnapshot()
	}
	r.cfg.Host.Committed(b)
}

// dropExpired goes by ledger time alone, so that what it reports is final.
func (r *Replica) dropExpired(e *entry) bool {
	if e.Expiry >= r.ledger.Committed().Time {
		return false
	}
	r.drop(e, rpc.Expired)
	return true
}

func (r *Replica) drop(e *entry, reason error) {
	r.pool.remove(e.ID)
	r.cfg.Host.Dropped(e.ID, reason)
}
