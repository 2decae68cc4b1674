package replica

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
)

// rateBurst is how far an account may run ahead of its rate.
const rateBurst = time.Second

// Submit takes a verified request of this node's own account. It returns the record if the
// request is already committed, and an rpc.Reason if it is refused. Otherwise the request stays
// until it commits, or until the host is told that it was dropped.
func (r *Replica) Submit(now time.Time, req *request.Request) (*ledger.Record, error) {
	return r.admitOwn(now, req, true)
}

// admitOwn takes a request from a caller of this node. If that gave it to no other member,
// a refusal here is final.
func (r *Replica) admitOwn(now time.Time, req *request.Request, onlyHere bool) (*ledger.Record, error) {
	r.observe(now)
	if req.Expiry > r.ledger.Committed().ExpiryClock(now).Add(request.MaxLifetime).UnixMilli() {
		return nil, rpc.TooFarAhead
	}
	e, record, err := r.admit(now, req, r.cfg.Self, false)
	if e == nil {
		return record, err
	}
	e.unshared, e.refusable = onlyHere, onlyHere
	// The members must be able to govern an overloaded network.
	if req.Flags&request.Governance != 0 {
		r.release(now, e)
	} else {
		r.letIn(now, e)
	}
	return nil, nil
}

// onForward needs to tell nobody of a refusal, as the sender tries again.
func (r *Replica) onForward(now time.Time, from *peerState, req *request.Request) {
	from.link.Arrived(req.ID)
	delete(from.wanted, req.ID)
	overdraws := !r.pool.hasRoom(origin{from.PeerID, req.Account}, req.Weight()) && r.mayOverdraw(from, req.ID)
	if overdraws {
		from.overdraft = req.ID
	}
	if e, _, _ := r.admit(now, req, from.PeerID, overdraws); e != nil {
		e.handed = true
		r.release(now, e)
	}
}

// mayOverdraw allows each member one request in a full pool: the one that it is timing.
// Clients could otherwise keep that one out, and so have an honest primary deposed.
func (r *Replica) mayOverdraw(from *peerState, id sig.Hash) bool {
	return id == from.oldestPending && (id == from.overdraft || r.pool.entries[from.overdraft] == nil)
}

// admit returns the entry if it has made a new one.
func (r *Replica) admit(now time.Time, req *request.Request, from peer.ID, overdraws bool) (*entry, *ledger.Record, error) {
	if r.epoch.Account(req.Account) == nil {
		return nil, nil, rpc.UnknownAccount
	}
	hasRoom := overdraws || r.pool.hasRoom(origin{from, req.Account}, req.Weight())
	if e := r.pool.entries[req.ID]; e != nil {
		// An account can sign two requests with one id. If the one here expired unexecuted,
		// a member that holds the other would wait for it in vain, and blame the primary.
		if req.Expiry > e.Expiry && hasRoom {
			r.replace(now, e, req)
		}
		r.onRepeat(now, e, from)
		return nil, nil, nil
	}
	record, err := r.settled(req.ID, req.Expiry)
	switch {
	case record != nil || err != nil:
		return nil, record, err
	// A peer's request is never throttled: that peer would blame the primary.
	case from == r.cfg.Self && r.paid[req.Account].Sub(now) > rateBurst:
		return nil, nil, rpc.Throttled
	case !hasRoom:
		return nil, nil, rpc.Full
	}
	r.charge(now, req)
	return r.pool.add(req, from), nil, nil
}

// replace starts an entry afresh with another request. It goes to the back of the queue, or its
// account could keep restarting the timer of the oldest request, and so shield a censor.
func (r *Replica) replace(now time.Time, e *entry, req *request.Request) {
	r.pool.replace(e, req)
	if e.place == nil {
		return // it is still held at a gate
	}
	if r.forward.timed == e {
		r.forward.timed = nil
	}
	r.pool.order.Remove(e.place)
	r.release(now, e)
}

// settled returns the record of a request that has executed, or rpc.Expired if it never can.
func (r *Replica) settled(id sig.Hash, expiry int64) (*ledger.Record, error) {
	record, err := r.ledger.Record(id)
	switch ledgerTime := r.ledger.Committed().Time; {
	case r.fail(err):
		return nil, r.err
	case record != nil && (record.Until >= ledgerTime || expiry < ledgerTime):
		return record, nil
	case expiry < ledgerTime:
		return nil, rpc.Expired
	}
	return nil, nil
}

// release sets a request on its way to a proposer.
func (r *Replica) release(now time.Time, e *entry) {
	e.place = r.pool.order.PushBack(e)
	if r.epoch.Concurrent() {
		e.age = r.links.Stall(now)
		status := r.position(now)
		r.route(now, e, status.Proposers)
		if e.away && r.shares(now, e, status) {
			r.spread(e)
		}
		return
	}
	r.pool.requeue(e)
	r.forward.fresh = append(r.forward.fresh, e)
}

// onRepeat takes a request that is in the pool already.
func (r *Replica) onRepeat(now time.Time, e *entry, from peer.ID) {
	r.pool.alsoFrom(e, from)
	switch {
	case from == r.cfg.Self:
	case e.gate != nil:
		// That member is timing it, so it must not wait at the gate.
		e.gate.unhold(e)
		e.handed = true
		r.release(now, e)
	case e.away:
		r.takeOver(now, e)
	}
}

// charge counts a request against its account's rate. Every node counts every
// request, so the limit holds however an account spreads its load.
func (r *Replica) charge(now time.Time, req *request.Request) {
	if account := r.epoch.Account(req.Account); account != nil && account.Rate > 0 {
		paid := r.paid[req.Account]
		if paid.Before(now) {
			paid = now
		}
		r.paid[req.Account] = paid.Add(time.Duration(len(req.Txns)) * time.Second / time.Duration(account.Rate))
	}
}
