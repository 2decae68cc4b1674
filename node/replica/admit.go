package replica

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/internal/pool"
)

// Submit takes a verified request of this node's own account. It returns the record if the
// request is already committed, and an rpc.Reason if it is refused. Otherwise the request stays
// until it commits, or until the host is told that it was dropped.
func (r *Replica) Submit(now time.Time, req *request.Request) (*ledger.Record, error) {
	return r.admitOwn(now, req, true)
}

// admitOwn takes a request from a caller of this node. onlyHere says that the caller gave it to no
// other member, so that a refusal here is final.
func (r *Replica) admitOwn(now time.Time, req *request.Request, onlyHere bool) (*ledger.Record, error) {
	r.observe(now)
	// Only a caller's request is held to the longest lifetime. A peer's clock may be ahead, and that peer
	// would blame the primary for a refusal. A longer life only keeps a record on the disk for longer.
	latestExpiry := r.ledger.Committed().ExpiryClock(now).Add(request.MaxLifetime)
	if req.Expiry > latestExpiry.UnixMilli() {
		return nil, rpc.TooFarAhead
	}
	e, record, err := r.admit(now, req, r.cfg.Self, r.pool.HasRoom(req, r.cfg.Self))
	if e == nil {
		return record, err
	}
	e.Unshared = onlyHere
	// Governance skips the gate, as the members must be able to govern an overloaded network.
	passed := true
	if req.Flags&request.Governance == 0 {
		passed = r.pool.Arrive(now, e, onlyHere)
	}
	if passed {
		r.dispatch(now, e)
	}
	return nil, nil
}

// onForward takes a request from a peer. A refusal needs no answer, as the peer tries again.
func (r *Replica) onForward(now time.Time, from *peers.Peer, req *request.Request) {
	exchange := r.payloads.with(from)
	from.Link.Arrived(req.ID)
	delete(exchange.wanted, req.ID)
	hasRoom := r.pool.HasRoom(req, from.PeerID)
	if !hasRoom && r.mayExceedRoom(from, req.ID) {
		hasRoom, exchange.overRoom = true, req.ID
	}
	e, _, _ := r.admit(now, req, from.PeerID, hasRoom)
	if e != nil {
		e.Handed = true
		r.dispatch(now, e)
	}
}

// mayExceedRoom allows each member one request in a full pool: the one that it is timing.
// Clients could otherwise keep that one out, and so have an honest primary deposed.
func (r *Replica) mayExceedRoom(from *peers.Peer, id sig.Hash) bool {
	exchange := r.payloads.with(from)
	hasAnother := exchange.overRoom != id && r.pool.Get(exchange.overRoom) != nil
	return id == exchange.timed && !hasAnother
}

// admit returns the entry if it has made a new one, or the record if the request has executed.
func (r *Replica) admit(now time.Time, req *request.Request, from peer.ID, hasRoom bool) (*pool.Entry, *ledger.Record, error) {
	// A request that was signed for the old network must not wait here for the successor.
	if r.epoch.Account(req.Account) == nil || r.epoch.Superseded() {
		return nil, nil, rpc.UnknownAccount
	}
	if e := r.pool.Get(req.ID); e != nil {
		// An account can sign two requests with one id. If the one here expired unexecuted,
		// a member that holds the other would wait for it in vain, and blame the primary.
		if req.Expiry > e.Expiry && hasRoom {
			r.replace(now, e, req, from)
		}
		r.onRepeat(now, e, from)
		return nil, nil, nil
	}
	record, err := r.settled(req.ID, req.Expiry)
	switch {
	case record != nil || err != nil:
		return nil, record, err
	// A peer's request is never throttled, because that peer would blame the primary.
	case from == r.cfg.Self && r.rates.exceeded(now, req.Account):
		return nil, nil, rpc.Throttled
	case !hasRoom:
		return nil, nil, rpc.Full
	}
	r.rates.count(now, r.epoch.Account(req.Account), len(req.Txns))
	return r.pool.Add(req, from), nil, nil
}

// replace starts an entry afresh with another request. It goes to the back of the queue, or its
// account could keep restarting the timer of the oldest request, and so shield a censor.
func (r *Replica) replace(now time.Time, e *pool.Entry, req *request.Request, from peer.ID) {
	addedTxns := max(len(req.Txns)-len(e.Txns), 0)
	r.rates.count(now, r.epoch.Account(req.Account), addedTxns)
	r.pool.Replace(e, req, from)
	if e.Held() {
		return
	}
	if r.forwarder.timed == e {
		r.forwarder.timed = nil
	}
	r.dispatch(now, e)
}

// settled returns the record of a request that has executed, or rpc.Expired if it never can.
func (r *Replica) settled(id sig.Hash, expiry int64) (*ledger.Record, error) {
	record, err := r.ledger.Record(id)
	r.stopOn(err)
	if r.stopped() {
		return nil, r.err
	}
	ledgerTime := r.ledger.Committed().Time
	expired := expiry < ledgerTime
	switch {
	// A record that has run out no longer blocks its id, so a request that is still valid may execute.
	case record != nil && (record.Until >= ledgerTime || expired):
		return record, nil
	case expired:
		return nil, rpc.Expired
	}
	return nil, nil
}

// dispatch sets a request on its way to a proposer.
func (r *Replica) dispatch(now time.Time, e *pool.Entry) {
	r.pool.Activate(e)
	if !r.epoch.Concurrent() {
		r.pool.Enqueue(e)
		r.forwarder.fresh = append(r.forwarder.fresh, e)
		return
	}
	e.Age = r.links.StartStopwatch(now)
	status := r.engineStatus(now)
	r.route(now, e, status.Proposers)
	if e.Away && r.needsWitnesses(now, e, status) {
		r.spread(e)
	}
}

// onRepeat takes a request that is in the pool already.
func (r *Replica) onRepeat(now time.Time, e *pool.Entry, from peer.ID) {
	r.pool.AlsoFrom(e, from)
	switch {
	case from == r.cfg.Self:
	case e.Held():
		// That member is timing it, so it must not wait at the gate.
		e.Handed = true
		r.dispatch(now, e)
	case e.Away:
		r.takeOver(now, e)
	}
}

// openGates lets in the held requests that now fit, and refuses those that have waited too long.
func (r *Replica) openGates(now time.Time) {
	conditions := pool.Links{
		Timeout:    r.links.Timeout,
		QuietSince: r.links.QuietSince(),
		RoundTrip:  func() time.Duration { return 2*r.links.Hop + r.engineStatus(now).Remote },
	}
	for e, overloaded := range r.pool.DueAtGates(now, conditions) {
		if overloaded {
			r.mark(MarkOverload)
			r.drop(e, rpc.Overloaded)
		} else {
			r.letIn(now, e)
		}
	}
}

// letIn checks a held request again. Its account may be gone, or a snapshot may have carried it.
func (r *Replica) letIn(now time.Time, e *pool.Entry) {
	if r.epoch.Account(e.Account) == nil {
		r.drop(e, rpc.UnknownAccount)
		return
	}
	record, err := r.settled(e.ID, e.Expiry)
	if record != nil || err != nil {
		r.drop(e, err)
		return
	}
	r.pool.Pass(e)
	r.dispatch(now, e)
}
