package replica

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/message"
)

// lagAllowed is how many blocks a replica may trail by and still be caught up.
const lagAllowed = 32

// followLineage makes the members of the latest known epoch the peers.
func (r *Replica) followLineage() {
	latest := r.cfg.Lineage.Latest()
	if latest == r.peers.Epoch() {
		return
	}
	r.peers.Follow(latest)
	if r.epoch != nil {
		r.arrangeLinks()
	}
}

// Link reports that the connection to a member was made or lost.
func (r *Replica) Link(now time.Time, member peer.ID, up bool) {
	r.observe(now)
	p := r.peers.Get(member)
	if p == nil {
		return
	}
	p.SetConnected(up)
	if up {
		r.sendHeartbeat(now, p)
	} else {
		r.fetcher.Disconnected(p)
	}
	r.tellEngineOfLink(p)
}

func (r *Replica) tellEngineOfLink(p *peers.Peer) {
	seat := r.epoch.Seat(p.PeerID)
	p.Link.Absent = seat >= 0 && r.absent(seat)
	if seat >= 0 && r.voting() {
		r.engine.Link(seat, !p.Link.Absent)
	}
}

// peerAt returns nil for this member's own seat, and for a validator that has since left.
func (r *Replica) peerAt(seat int) *peers.Peer { return r.peers.Get(r.epoch.Validators[seat].PeerID) }

// absent reports whether a validator is known not to be voting.
func (r *Replica) absent(seat int) bool {
	p := r.peerAt(seat)
	return p != nil && p.AbsentIn(r.epoch.Number)
}

// inCluster reports whether a peer is in this member's cluster.
func (r *Replica) inCluster(p *peers.Peer) bool {
	return len(r.epoch.Committee.Clusters) == 1 || r.cluster.Has(r.epoch.Seat(p.PeerID))
}

func (r *Replica) caughtUp(now time.Time) bool {
	networkHeight, known := r.peers.NetworkHeight(now)
	return known && r.peers.Epoch().Number == r.epoch.Number && networkHeight <= r.height()+lagAllowed
}

// engineStatus is the engine's status. A member without an engine goes by what the validators of
// its cluster say. It leaves out the f highest views, which may be lies.
func (r *Replica) engineStatus(now time.Time) consensus.Status {
	if r.engine != nil {
		return r.engine.Status()
	}
	committee := r.epoch.Committee
	status := consensus.Status{Primary: committee.Primary(committee.ClusterOf(r.cluster[0]), 0), Timeout: r.links.Timeout}
	for seat := range r.epoch.Validators {
		status.Proposers.Add(seat) // one that does not propose passes the request on
	}
	said := r.votersHeartbeats(now)
	if len(said) == 0 {
		return status
	}
	slices.SortStableFunc(said, func(a, b message.Heartbeat) int { return cmp.Compare(b.View, a.View) })
	believed := said[min(r.cluster.F(), len(said)-1)]
	status.View = believed.View
	// The primary follows from the view. If one heartbeat could name it, two liars could name each
	// other in turn, and each change would restart the timers of this member's requests.
	if !r.epoch.Concurrent() {
		status.Primary = committee.Primary(committee.ClusterOf(r.cluster[0]), believed.View)
	} else if r.cluster.Has(believed.Primary) {
		status.Primary = believed.Primary // it is only shown, as each request is routed by itself
	}
	return status
}

// votersHeartbeats returns the last heartbeats of those who vote in this epoch and cluster.
func (r *Replica) votersHeartbeats(now time.Time) (said []message.Heartbeat) {
	for _, p := range r.peers.All() {
		votes := p.Role == membership.Validator && p.Said.Voting && p.Said.Epoch == r.epoch.Number
		if votes && r.inCluster(p) && r.peers.Hears(now, p) {
			said = append(said, p.Said)
		}
	}
	return said
}
