package replica

import (
	"encoding/binary"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/membership"
)

// errand is the governance request that the replica last made by itself.
type errand struct {
	id    sig.Hash
	count uint64
	next  time.Time
}

// ask submits an action in this member's name, unless the last one is recent or
// still pending. The caller tries again at a later step.
func (r *Replica) ask(now, notBefore time.Time, action membership.Action) {
	e, me := &r.errand, r.epoch.WithPeerID(r.cfg.Self)
	if me == nil || now.Before(e.next) || r.ledger.Committed().ExpiryClock(now).Before(notBefore) || r.Pending(e.id) || !r.caughtUp(now) {
		return
	}
	key, found := r.cfg.Key(me.AccountKey)
	if !found {
		return
	}
	e.count++
	req, err := request.Sign(r.epoch.Network, key, request.Body{
		Nonce: request.NewNonce(request.Session(binary.BigEndian.AppendUint64(nil, r.cfg.Unique)), e.count), Flags: request.Governance,
		Expiry: r.ledger.Committed().ExpiryClock(now).Add(request.Lifetime).UnixMilli(), Txns: [][]byte{codec.Encode(action)},
	})
	if r.fail(err) {
		return
	}
	e.id, e.next = req.ID, now.Add(2*r.cfg.Timeout)
	_, _ = r.Submit(now, req) // a refusal is retried like a loss
	r.nextBeat = now          // brings on the step that forwards it
}

// announceReady makes a newcomer a validator once it has caught up, and gets a
// validator that lost its vote log an epoch in which it has cast no vote.
func (r *Replica) announceReady(now time.Time) time.Time {
	me, lost := r.epoch.WithPeerID(r.cfg.Self), r.journal.standing.lost
	switch {
	case me == nil || r.ended():
	case me.Role == membership.Joining && lost == 0:
		r.ask(now, now, membership.Action{Verb: membership.Ready, Number: r.cfg.Unique})
	case me.Role != membership.Observer && lost != 0:
		r.ask(now, time.UnixMilli(me.ReadyAt).Add(membership.Rest), membership.Action{Verb: membership.Ready, Number: lost})
	}
	return time.Time{} // heartbeats bring the next step soon enough
}
