package links

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/p2p"
)

const (
	// observeInterval keeps a busy loop from measuring at every turn.
	observeInterval = 5 * time.Millisecond
	receptionMemory = 100 * time.Millisecond
)

// Monitor turns the measurements of all links into the conditions that timers follow.
type Monitor struct {
	consensus.Conditions

	configured time.Duration
	traffic    func(peer.ID) p2p.Traffic

	peers    []Peer
	clusters []cluster
	// own is this member's cluster, and hops is that of the protocol.
	own, hops  int
	validators int
	relays     consensus.Seats

	started, observed time.Time
	// ownHop is Hop without what others report.
	ownHop time.Duration
	// committed counts bytes since the last observation.
	committed int64
	graceUsed time.Duration
	reported  reported
	// transferredAt is when transfers last took a good part of the time.
	transferredAt                                    time.Time
	receiving, receivingFairly, receivingAtAll, busy share
	work                                             work
	prober                                           prober
	scratch                                          []time.Duration
}

// Peer is another member.
type Peer struct {
	ID   peer.ID
	Link *Link
	// Cluster is NoCluster unless it is a validator. Only a validator has a Seat.
	Cluster, Seat int
}

// NoCluster is the cluster of a member that does not vote.
const NoCluster = -1

type cluster struct {
	Links  []*Link
	Faults int
	// reference is the rate of most of its links, by direction, or zero if that is not known.
	reference [2]int64
}

// Layout is who the others are, in one epoch.
type Layout struct {
	Peers []Peer
	// Faults has the liars that each cluster tolerates.
	Faults []int
	// Own is the cluster that orders this member's requests, in so many Hops.
	Own, Hops int
}

// NewMonitor takes the operator's timeout, and the transport's counters.
func NewMonitor(timeout time.Duration, traffic func(peer.ID) p2p.Traffic) *Monitor {
	return &Monitor{
		Conditions: consensus.Conditions{Timeout: timeout}, configured: timeout, traffic: traffic,
		receiving: share{memory: receptionMemory}, receivingFairly: share{memory: receptionMemory},
		receivingAtAll: share{memory: receptionMemory}, busy: share{memory: ReportInterval},
	}
}

// Arrange must be called before anything else, and again when the members change.
func (m *Monitor) Arrange(layout Layout) {
	m.peers, m.own, m.hops = layout.Peers, layout.Own, layout.Hops
	m.Clusters = make([]consensus.Distance, len(layout.Faults))
	m.clusters = make([]cluster, len(layout.Faults))
	for id, faults := range layout.Faults {
		m.clusters[id].Faults = faults
	}
	m.validators = 1
	for _, p := range layout.Peers {
		if p.Cluster != NoCluster {
			m.clusters[p.Cluster].Links = append(m.clusters[p.Cluster].Links, p.Link)
			m.validators++
		}
	}
	if !m.observed.IsZero() {
		m.measureDelays(m.observed)
	}
}

// uptime is never zero, which in a report means no stamp.
func (m *Monitor) uptime(now time.Time) time.Duration {
	if m.started.IsZero() {
		m.started = now
	}
	return max(now.Sub(m.started), 0).Truncate(time.Microsecond) + time.Microsecond
}

// Observe brings the conditions up to date.
func (m *Monitor) Observe(now time.Time) {
	elapsed := now.Sub(m.observed)
	if m.observed.IsZero() || elapsed < 0 {
		m.observed = now
		return
	}
	if elapsed < observeInterval {
		return
	}
	m.observed = now
	m.measureDelays(now)
	m.measureReferences(now)

	transferring := m.measureTransfers(now, elapsed)
	if transferring.all > elapsed/4 {
		m.transferredAt = now
	}
	busy := min(transferring.fair+m.work.observe(elapsed), elapsed)
	m.Transferring += transferring.all
	m.Busy += busy
	m.busy.add(elapsed, busy)
	m.BusyShare = m.busy.value
	m.forgetLost(now)
}

// QuietSince is when the links last had no room to spare.
func (m *Monitor) QuietSince() time.Time { return m.transferredAt }
