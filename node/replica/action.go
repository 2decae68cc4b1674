package replica

import (
	"encoding/binary"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/membership"
)

// actionRetryTimeouts is how long the replica waits before it asks for something again.
const actionRetryTimeouts = 2

// ownAction is the governance request that the replica last made by itself.
type ownAction struct {
	id sig.Hash
	// count numbers these requests, for their nonces.
	count   uint64
	retryAt time.Time
}

// announceReady makes a newcomer a validator once it has caught up. For a validator that has lost
// its vote log, it asks for a new epoch, in which that validator has cast no vote.
func (r *Replica) announceReady(now time.Time) (deadline time.Time) {
	me, lost := r.epoch.WithPeerID(r.cfg.Self), r.journal.LostVotes()
	switch {
	case me == nil || r.ended():
	case me.Role == membership.Joining && lost == 0:
		r.submitAction(now, now, membership.Action{Verb: membership.Ready, Number: r.cfg.Unique})
	case me.Role != membership.Observer && lost != 0:
		allowedAt := time.UnixMilli(me.ReadyAt).Add(membership.Rest)
		r.submitAction(now, allowedAt, membership.Action{Verb: membership.Ready, Number: lost})
	}
	return time.Time{} // heartbeats bring the next step soon enough
}

// askForCheckpoint reads the ledger's agenda only when a heartbeat is due, not at every step.
func (r *Replica) askForCheckpoint(now time.Time) {
	if now.Before(r.heartbeats.dueAt) {
		return
	}
	agenda, err := r.ledger.Agenda()
	if err != nil {
		r.stopOn(err)
		return
	}
	allowedAt := time.UnixMilli(agenda.LastCheckpoint).Add(membership.Rest)
	r.submitAction(now, allowedAt, membership.Action{Verb: membership.Checkpoint})
}

// submitAction submits an action in this member's name, unless it is not allowed yet, or the last
// one is recent or still pending. The caller tries again at a later step.
func (r *Replica) submitAction(now, allowedAt time.Time, action membership.Action) {
	last, me := &r.ownAction, r.epoch.WithPeerID(r.cfg.Self)
	clock := r.ledger.Committed().ExpiryClock(now)
	tooSoon := now.Before(last.retryAt) || clock.Before(allowedAt)
	if me == nil || tooSoon || r.Pending(last.id) || !r.caughtUp(now) {
		return
	}
	key, found := r.cfg.Key(me.AccountKey)
	if !found {
		return
	}
	last.count++
	session := request.Session(binary.BigEndian.AppendUint64(nil, r.cfg.Unique))
	req, err := request.Sign(r.epoch.Network, key, request.Body{
		Nonce:  request.NewNonce(session, last.count),
		Flags:  request.Governance,
		Expiry: clock.Add(request.Lifetime).UnixMilli(),
		Txns:   [][]byte{codec.Encode(action)},
	})
	if err != nil {
		r.stopOn(err)
		return
	}
	last.id, last.retryAt = req.ID, now.Add(actionRetryTimeouts*r.cfg.Timeout)
	_, _ = r.Submit(now, req) // a refusal is retried like a loss
	r.heartbeats.dueAt = now  // brings on the step that forwards it
}
