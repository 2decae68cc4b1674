package replica

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
)

// firstWireRepeatBytes bounds the requests that are repeated to a member that knows no ids.
const firstWireRepeatBytes = 1 << 20

// passOn gives a request to a seat or to everyone. A large one goes by its id, unless nobody
// else can have it yet.
func (r *Replica) passOn(to int, e *entry) {
	var frame []byte
	for member := range r.addressees(to) {
		if len(e.Raw) >= largePayload && !e.unshared && !r.firstWire(member) {
			r.cfg.Host.Send(member, PayloadLane, codec.Encode(Pending{Requests: idsOf(e)}))
			continue
		}
		if frame == nil {
			frame = codec.Encode(Forward{e.Request})
		}
		r.push(member, e.ID, frame)
	}
	e.unshared = e.unshared && frame == nil
}

func idsOf(entries ...*entry) (ids []PendingRequest) {
	for _, e := range entries {
		ids = append(ids, PendingRequest{e.ID, e.Expiry, len(e.Raw)})
	}
	return ids
}

// repeatOldest reminds those who were given the oldest requests, in case some were lost.
func (r *Replica) repeatOldest(seatFor func(*entry) int) {
	bySeat := make([][]*entry, len(r.epoch.Validators))
	for e, count := r.pool.oldest(), 0; e != nil && count < mostIDs; e, count = e.younger(), count+1 {
		if seat := seatFor(e); seat != noSeat {
			bySeat[seat] = append(bySeat[seat], e)
		}
	}
	for seat, entries := range bySeat {
		member := r.epoch.Validators[seat].PeerID
		switch {
		case len(entries) == 0 || seat == r.seat:
		case r.firstWire(member):
			r.repeatWhole(member, entries)
		default:
			// On this lane, the ids arrive after whatever was sent of the requests before.
			r.cfg.Host.Send(member, PayloadLane, codec.Encode(Pending{Requests: idsOf(entries...), Overdue: true}))
		}
	}
}

func (r *Replica) repeatWhole(to peer.ID, entries []*entry) {
	bytes := 0
	for _, e := range entries {
		if bytes >= firstWireRepeatBytes {
			return
		}
		r.push(to, e.ID, codec.Encode(Forward{e.Request}))
		bytes += len(e.Raw)
	}
}

// onPending treats the requests that are here as forwarded, and asks for the rest.
func (r *Replica) onPending(now time.Time, from *peerState, m Pending) {
	if m.Overdue {
		from.oldestPending = m.Requests[0].ID
	}
	var lacking []sig.Hash
	for _, named := range m.Requests {
		if !from.wantAllowance.Allows(now) {
			break
		}
		from.wantAllowance.Spend(now, wantCost)
		if e := r.pool.entries[named.ID]; e != nil && e.Expiry >= named.Expiry {
			r.onRepeat(now, e, from.PeerID)
		} else if r.needs(now, from, named) {
			lacking = append(lacking, named.ID)
		}
	}
	if len(lacking) > 0 {
		r.send(r.voteLane(from.PeerID), Want{lacking}, from)
	}
}

func (r *Replica) needs(now time.Time, from *peerState, named PendingRequest) bool {
	record, err := r.settled(named.ID, named.Expiry)
	if record != nil || err != nil {
		return false
	}
	if named.Size < largePayload {
		return true
	}
	hasRoom := r.pool.used+named.Size <= poolRoom || r.mayOverdraw(from, named.ID)
	if !hasRoom || !r.mayWant(now, time.Time{}, from, named.ID) {
		return false
	}
	// Having asked another member is no reason to wait. Ids can be guessed, so that may be a liar.
	from.noteWant(now, named.ID)
	return true
}

// spread has all validators of the cluster time a request.
func (r *Replica) spread(e *entry) { r.passOn(consensus.Everyone, e) }
