package replica

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/node/links"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/message"
)

// While payloads are expected, the replica looks at its links this often. The others must
// soon hear that it is receiving, or they would blame the primary for its silence.
const lookInterval = 50 * time.Millisecond

// Worked tells the replica what its last turn took: the input, the step and its fsync. Effort
// adds the work that was done for it on other goroutines since the turn before.
func (r *Replica) Worked(turn, effort time.Duration) { r.links.Worked(turn, effort) }

// observe is the first thing that any input or step does.
func (r *Replica) observe(now time.Time) {
	r.now = now
	r.followLineage()
	r.links.Observe(now)
}

// arrangeLinks tells the monitor who is who, in the ledger's epoch.
func (r *Replica) arrangeLinks() {
	committee := r.epoch.Committee
	layout := links.Layout{Own: int(committee.ClusterOf(r.cluster[0])), Hops: r.Decoder().Protocol.Hops}
	for _, cluster := range committee.Clusters {
		layout.Faults = append(layout.Faults, cluster.F())
	}
	for _, p := range r.peers.All() {
		peer := links.Peer{ID: p.PeerID, Link: &p.Link, Cluster: links.NoCluster}
		if seat := r.epoch.Seat(p.PeerID); seat >= 0 {
			peer.Cluster, peer.Seat = int(committee.ClusterOf(seat)), seat
		}
		layout.Peers = append(layout.Peers, peer)
	}
	// Probes go in this order. Each validator begins with the next, so that two seldom share a link.
	own := r.epoch.Seat(r.cfg.Self)
	next := slices.IndexFunc(layout.Peers, func(p links.Peer) bool { return r.epoch.Seat(p.ID) > own })
	if next > 0 {
		layout.Peers = slices.Concat(layout.Peers[next:], layout.Peers[:next])
	}
	r.links.Arrange(layout)
}

// relays returns the validators that pass requests on to this one, and propose none themselves.
func (r *Replica) relays(status consensus.Status) (relays consensus.Seats) {
	proposes := func(seat int) bool {
		if r.epoch.Concurrent() {
			return status.Proposers.Has(seat)
		}
		return seat == status.Primary
	}
	if !proposes(r.seat) {
		return relays
	}
	for _, seat := range r.cluster {
		if !proposes(seat) {
			relays.Add(seat)
		}
	}
	return relays
}

func (r *Replica) probeLinks(now time.Time) (deadline time.Time) {
	member, probe, due := r.links.NextProbe(now)
	if to := r.peers.Get(member); due && to != nil {
		r.send(CatchUpLane, message.Probe{Probe: probe}, to)
	}
	if r.links.Expecting() {
		return now.Add(lookInterval)
	}
	return time.Time{}
}

func (r *Replica) onProbe(now time.Time, from *peers.Peer, m message.Probe) {
	if m.IsAnswer {
		r.links.OnProbeAnswer(now, &from.Link, m.Probe)
	} else {
		r.server.Queue(from, m)
	}
}
