package replica

import (
	"errors"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// sealCost is charged for answering a committed request, besides its bytes.
const sealCost = 4 << 10

type answer struct {
	to    rpc.Client
	frame []byte
}

// Serve takes a verified request from a connected client. It answers at once if the request is
// refused, or has already committed (the proof-of-commit of PoE's Figure 11).
func (r *Replica) Serve(now time.Time, c rpc.Client, req *request.Request) {
	if !r.mayAnswer(now, c) {
		r.cfg.Host.Answer(c, codec.Encode(rpc.Refusal{Request: req.ID, Reason: rpc.Throttled}))
		return
	}
	record, err := r.admitOwn(now, req, false)
	if reason, refused := errors.AsType[rpc.Reason](err); refused {
		r.cfg.Host.Answer(c, codec.Encode(rpc.Refusal{Request: req.ID, Reason: reason}))
	}
	if record != nil {
		r.answerFromLedger(now, c, req.ID)
	}
}

// Recall answers a client that names a request by its id, if that has committed. It can ask the
// other validators for their seals too. It reports whether the request is known here.
func (r *Replica) Recall(now time.Time, c rpc.Client, q rpc.RequestQuery) (known bool) {
	if e := r.pool.Get(q.Request); e != nil {
		return e.Account == c.Account
	}
	if !r.mayAnswer(now, c) {
		return true // so that the client does not add to the load by sending it again
	}
	if q.Retryable && !r.remembers(now, q.Request) {
		return false
	}
	committed := r.answerFromLedger(now, c, q.Request)
	if committed && q.Gather {
		r.gatherSeals(c, q.Request)
		r.chargeForAnswer(now, c, relayCost)
	}
	return committed
}

// remembers is false once the id may be used again, when its record is no longer the answer to a new call.
func (r *Replica) remembers(now time.Time, id sig.Hash) bool {
	record, err := r.ledger.Record(id)
	r.stopOn(err)
	return record != nil && record.IsRemembered(now, r.ledger.Committed().Header)
}

func (r *Replica) answerFromLedger(now time.Time, c rpc.Client, id sig.Hash) (committed bool) {
	outcome, cost, committed := r.committedOutcome(c, id)
	if !committed || r.key == nil {
		return committed
	}
	frame := codec.Encode(rpc.Answer{
		Outcome: outcome,
		Epoch:   r.epoch.Number,
		Vote:    r.sealOn(outcome.Header),
		Primary: r.engineStatus(now).Primary,
	})
	r.cfg.Host.Answer(c, frame)
	r.chargeForAnswer(now, c, len(frame)+sealCost+cost)
	r.mark(MarkSeal)
	return true
}

func (r *Replica) mayAnswer(now time.Time, c rpc.Client) bool {
	allowance := r.answerAllowances[c.Account]
	return allowance.Allows(now)
}

func (r *Replica) chargeForAnswer(now time.Time, c rpc.Client, bytes int) {
	allowance := r.answerAllowances[c.Account]
	allowance.Spend(now, bytes)
	r.answerAllowances[c.Account] = allowance
}

// inform answers the connected clients of the speculative block that v signs. The answers wait
// for the flush, since the certificate that v rests on must be on disk first.
func (r *Replica) inform(v vote.Vote) {
	primary := r.engine.Status().Primary
	for _, b := range r.ledger.Speculative() {
		if b.Hash != v.Digest {
			continue
		}
		for _, record := range b.Records {
			c := rpc.Client{Account: record.Account, Session: record.Session}
			if r.cfg.Host.Connected(c) {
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
	return r.pool.Get(id) != nil
}
