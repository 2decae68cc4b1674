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
	to    Client
	frame []byte
}

// Serve takes a verified request from a connected client, and answers it if it
// is refused or already committed (the proof-of-commit of PoE's Figure 11).
func (r *Replica) Serve(now time.Time, c Client, req *request.Request) {
	repeats := r.repeats[req.Account]
	if !repeats.Allows(now) {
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

// Recall does for a request's id what Serve does for a request that it has seen before, and
// can gather the other validators' seals too. It reports whether the request is known here.
func (r *Replica) Recall(now time.Time, c Client, q rpc.RequestQuery) (known bool) {
	if e := r.pool.entries[q.Request]; e != nil {
		return e.Account == c.Account
	}
	if repeats := r.repeats[c.Account]; !repeats.Allows(now) {
		return true // so that the client does not add to the load by sending it again
	}
	committed := r.answerFromLedger(now, c, q.Request)
	if committed && q.Gather {
		r.gatherSeals(c, q.Request)
		r.chargeRepeat(now, c, relayCost)
	}
	return committed
}

func (r *Replica) answerFromLedger(now time.Time, c Client, id sig.Hash) (committed bool) {
	outcome, cost, committed := r.outcomeFor(c, id)
	if committed && r.key != nil {
		frame := codec.Encode(rpc.Answer{Outcome: outcome, Epoch: r.epoch.Number, Vote: r.sealOn(outcome.Header), Primary: r.position(now).Primary})
		r.cfg.Host.Answer(c, frame)
		r.chargeRepeat(now, c, len(frame)+sealCost+cost)
		r.marks[MarkSeal]++
	}
	return committed
}

func (r *Replica) chargeRepeat(now time.Time, c Client, bytes int) {
	repeats := r.repeats[c.Account]
	repeats.Spend(now, bytes)
	r.repeats[c.Account] = repeats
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
