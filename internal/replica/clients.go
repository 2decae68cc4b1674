package replica

import (
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/rpc"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
)

const (
	// rateBurst is how far an account may run ahead of its rate.
	rateBurst = time.Second
	// sealCost is charged for answering a committed request, besides its bytes.
	sealCost = 4 << 10
)

type answer struct {
	to    Client
	frame []byte
}

// Submit takes a verified request from this node's own account or a client. It
// returns the record if the request is already committed, and an rpc.Reason if
// it is refused. Otherwise the request stays until it commits or expires.
func (r *Replica) Submit(now time.Time, req *request.Request) (*ledger.Record, error) {
	if req.Expiry > r.ledger.Committed().ExpiryClock(now).Add(request.MaxLifetime).UnixMilli() {
		return nil, rpc.TooFarAhead
	}
	return r.admit(now, req, r.cfg.Self)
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

func (r *Replica) admit(now time.Time, req *request.Request, from peer.ID) (*ledger.Record, error) {
	if r.epoch.Account(req.Account) == nil {
		return nil, rpc.UnknownAccount
	}
	if e := r.pool.entries[req.ID]; e != nil {
		r.pool.alsoFrom(e, from)
		r.onRepeat(now, e, from)
		return nil, nil
	}
	record, err := r.ledger.Record(req.ID)
	switch then := r.ledger.Committed().Time; {
	case r.fail(err):
		return nil, r.err
	case record != nil && (record.Until >= then || req.Expiry < then):
		return record, nil
	case req.Expiry < then:
		return nil, rpc.Expired
	// A peer's request is never throttled: that peer would blame the primary.
	case from == r.cfg.Self && r.paid[req.Account].Sub(now) > rateBurst:
		return nil, rpc.Throttled
	}
	e := r.pool.add(req, from)
	if e == nil {
		return nil, rpc.Full
	}
	r.charge(now, req)
	if e.handed = from != r.cfg.Self; r.epoch.Concurrent() {
		e.arrived = now
		r.route(now, e, r.position(now).Proposers)
	} else {
		r.pool.requeue(e)
		r.forward.fresh = append(r.forward.fresh, e)
	}
	return nil, nil
}

// Serve takes a verified request from a connected client, and answers it if it
// is refused or already committed (the proof-of-commit of PoE's Figure 11).
func (r *Replica) Serve(now time.Time, c Client, req *request.Request) {
	repeats := r.repeats[req.Account]
	if !repeats.Allows(now) {
		r.cfg.Host.Answer(c, codec.Encode(rpc.Refusal{Request: req.ID, Reason: rpc.Throttled}))
		return
	}
	record, err := r.Submit(now, req)
	if reason, refused := errors.AsType[rpc.Reason](err); refused {
		r.cfg.Host.Answer(c, codec.Encode(rpc.Refusal{Request: req.ID, Reason: reason}))
	}
	if record == nil || r.key == nil {
		return
	}
	outcome, err := r.ledger.Outcome(record)
	if r.fail(err) {
		return
	}
	// A seal repeats what a quorum has made durable, so it needs no record here.
	seal := r.epoch.Committee.Sign(*r.key, r.seat, vote.Statement{Kind: vote.Seal, Instance: r.epoch.Committee.ClusterOf(r.seat), Round: record.Height, Digest: outcome.Header.Hash()})
	frame := codec.Encode(rpc.Answer{Outcome: outcome, Epoch: r.epoch.Number, Vote: seal, Primary: r.position(now).Primary})
	r.cfg.Host.Answer(c, frame)
	repeats.Spend(now, len(frame)+sealCost)
	r.repeats[req.Account] = repeats
	r.marks[MarkSeal]++
}

// inform answers the connected clients of the speculative block that v signs.
func (r *Replica) inform(v vote.Vote) {
	primary := r.engine.Status().Primary
	for _, b := range r.ledger.Speculative() {
		if b.Hash != v.Digest {
			continue
		}
		for _, record := range b.Records {
			if c := (Client{record.Account, record.Session}); r.cfg.Host.Connected(c) {
				frame := codec.Encode(rpc.Answer{Outcome: b.Outcome(record), Epoch: r.epoch.Number, Vote: v, Primary: primary})
				r.answers = append(r.answers, answer{c, frame})
			}
		}
	}
}

// Pending reports whether a request is in the pool or executed speculatively.
func (r *Replica) Pending(id sig.Hash) bool {
	for _, b := range r.ledger.Speculative() {
		for _, record := range b.Records {
			if record.ID == id {
				return true
			}
		}
	}
	return r.pool.entries[id] != nil
}
