package replica

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/node/links"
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
	r.widenHorizon()
	r.links.Observe(now)
}

// arrangeLinks tells the monitor who is who, in the ledger's epoch.
func (r *Replica) arrangeLinks() {
	committee := r.epoch.Committee
	layout := links.Layout{Own: int(committee.ClusterOf(r.cluster[0])), Hops: r.Decoder().Protocol.Hops}
	for _, cluster := range committee.Clusters {
		layout.Faults = append(layout.Faults, cluster.F())
	}
	for _, p := range r.others {
		peer := links.Peer{ID: p.PeerID, Link: &p.link, Cluster: links.NoCluster}
		if seat := r.epoch.Seat(p.PeerID); seat >= 0 {
			peer.Cluster = int(committee.ClusterOf(seat))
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

func (r *Replica) probeLinks(now time.Time) (deadline time.Time) {
	if to, probe, due := r.links.NextProbe(now); due && r.peers[to] != nil {
		r.send(CatchUpLane, Probe{probe}, r.peers[to])
	}
	if r.links.Expecting() {
		return now.Add(lookInterval)
	}
	return time.Time{}
}

func (r *Replica) onProbe(now time.Time, from *peerState, m Probe) {
	if m.IsAnswer {
		r.links.OnProbeAnswer(now, &from.link, m.Probe)
	} else {
		from.ask(m)
	}
}
