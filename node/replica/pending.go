package replica

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/internal/pool"
	"github.com/quorate-net/quorate/node/replica/message"
)

// wire1RepeatBytes bounds the requests that are repeated to a member that knows no ids.
const wire1RepeatBytes = 1 << 20

// passOn gives a request to a seat or to everyone. A large one goes by its id, unless nobody
// else can have it yet.
func (r *Replica) passOn(to int, e *pool.Entry) {
	var frame []byte
	for member := range r.addressees(to) {
		if len(e.Raw) >= largePayload && !e.Unshared && !r.speaksWire1(member) {
			r.cfg.Host.Send(member, PayloadLane, codec.Encode(message.Pending{Requests: idsOf(e)}))
			continue
		}
		if frame == nil {
			frame = codec.Encode(message.Forward{Request: e.Request})
		}
		r.push(member, e.ID, frame)
	}
	e.Unshared = e.Unshared && frame == nil
}

func idsOf(entries ...*pool.Entry) (ids []message.PendingRequest) {
	for _, e := range entries {
		ids = append(ids, message.PendingRequest{ID: e.ID, Expiry: e.Expiry, Size: len(e.Raw)})
	}
	return ids
}

// repeatOldest reminds those who were given the oldest requests, in case some were lost.
func (r *Replica) repeatOldest(seatFor func(*pool.Entry) int) {
	bySeat := make([][]*pool.Entry, len(r.epoch.Validators))
	count := 0
	for e := r.pool.Oldest(); e != nil && count < message.MostIDs; e = e.Younger() {
		count++
		if seat := seatFor(e); seat != noSeat {
			bySeat[seat] = append(bySeat[seat], e)
		}
	}
	for seat, entries := range bySeat {
		member := r.epoch.Validators[seat].PeerID
		switch {
		case len(entries) == 0 || seat == r.seat:
		case r.speaksWire1(member):
			r.repeatWhole(member, entries)
		default:
			// On this lane, the ids arrive after whatever was sent of the requests before.
			r.cfg.Host.Send(member, PayloadLane, codec.Encode(message.Pending{Requests: idsOf(entries...), Overdue: true}))
		}
	}
}

func (r *Replica) repeatWhole(to peer.ID, entries []*pool.Entry) {
	bytes := 0
	for _, e := range entries {
		if bytes >= wire1RepeatBytes {
			return
		}
		r.push(to, e.ID, codec.Encode(message.Forward{Request: e.Request}))
		bytes += len(e.Raw)
	}
}

// onPending treats the named requests that are here as forwarded, and asks for the rest.
func (r *Replica) onPending(now time.Time, from *peers.Peer, m message.Pending) {
	exchange := r.payloads.with(from)
	if m.Overdue {
		exchange.timed = m.Requests[0].ID
	}
	var lacking []sig.Hash
	for _, named := range m.Requests {
		if !exchange.wantAllowance.Allows(now) {
			break
		}
		exchange.wantAllowance.Spend(now, wantCost)
		if e := r.pool.Get(named.ID); e != nil && e.Expiry >= named.Expiry {
			r.onRepeat(now, e, from.PeerID)
		} else if r.needs(now, from, named) {
			lacking = append(lacking, named.ID)
			if named.Size >= largePayload {
				exchange.noteWant(now, named.ID)
			}
		}
	}
	if len(lacking) > 0 {
		r.send(r.voteLane(from.PeerID), message.Want{IDs: lacking}, from)
	}
}

// needs reports whether to ask a member for a request that it has named. Having asked another
// member is no reason to wait. Ids can be guessed, so that other one may be a liar.
func (r *Replica) needs(now time.Time, from *peers.Peer, named message.PendingRequest) bool {
	record, err := r.settled(named.ID, named.Expiry)
	if record != nil || err != nil {
		return false
	}
	if named.Size < largePayload {
		return true
	}
	hasRoom := r.pool.HasSpareRoom(named.Size) || r.mayExceedRoom(from, named.ID)
	return hasRoom && r.mayWant(now, time.Time{}, from, named.ID)
}

// spread has all validators of the cluster time a request.
func (r *Replica) spread(e *pool.Entry) { r.passOn(consensus.Everyone, e) }
