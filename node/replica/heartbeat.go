package replica

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/node/links"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/message"
)

const (
	// A peer is taken to be silent after missedHeartbeats.
	missedHeartbeats = 6
	// leastHeartbeatGap separates the heartbeats that are sent early because there is news.
	leastHeartbeatGap = 100 * time.Millisecond
)

// heartbeats is what the replica last told its peers, and when.
type heartbeats struct {
	sentAt, dueAt time.Time
	reception     links.Reception
	// height is the one that was last told to the members who do not vote.
	height uint64
}

func (r *Replica) heartbeatInterval() time.Duration { return r.cfg.Timeout / 2 }

// sendHeartbeats is all that an idle network does. It signs and writes nothing.
func (r *Replica) sendHeartbeats(now time.Time) (deadline time.Time) {
	h := &r.heartbeats
	if r.links.Reception() != h.reception {
		h.dueAt = consensus.Earliest(h.dueAt, h.sentAt.Add(leastHeartbeatGap))
	}
	if !now.Before(h.dueAt) {
		h.sentAt = now
		h.dueAt = now.Add(min(r.heartbeatInterval(), links.ReportInterval))
		h.reception = r.links.Reception()
		r.sendHeartbeat(now, r.peers.All()...)
	} else if r.height() > h.height && r.engine != nil {
		// Those who do not vote have no other way to hear of a block.
		for _, p := range r.peers.All() {
			if !p.Said.Voting && r.peers.Hears(now, p) {
				r.sendHeartbeat(now, p)
			}
		}
	}
	h.height = r.height()
	return h.dueAt
}

func (r *Replica) sendHeartbeat(now time.Time, to ...*peers.Peer) {
	status := r.engineStatus(now)
	m := message.Heartbeat{
		Epoch:   r.epoch.Number,
		Height:  r.height(),
		Base:    r.ledger.Base(),
		View:    status.View,
		Primary: status.Primary,
		Voting:  r.engine != nil,
	}
	for _, p := range to {
		m.Report = nil
		if !r.speaksWire1(p.PeerID) {
			m.Report = new(r.links.ReportFor(now, &p.Link))
		}
		r.send(ConsensusLane, m, p)
	}
}

func (r *Replica) onHeartbeat(now time.Time, from *peers.Peer, m message.Heartbeat) {
	changed := from.Hear(now, m)
	if m.Report != nil {
		r.links.OnReport(now, &from.Link, *m.Report)
	}
	// When the engine is told of a link, it compares views with that peer.
	if changed || r.showsLaterView(m) {
		r.tellEngineOfLink(from)
	}
}

func (r *Replica) showsLaterView(m message.Heartbeat) bool {
	sameViews := m.Epoch == r.epoch.Number && r.voting() && !r.epoch.Concurrent()
	return sameViews && m.View > r.engine.Status().View
}
