package replica

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
)

// A peer is taken to be silent after this many missed heartbeats.
const missedBeats = 6

type peerState struct {
	// lost says that a connection broke. One that was never made is no reason
	// to suspect a primary early: it may just be starting later.
	lost bool
	// heard is the time of its last heartbeat, which gave the height and view.
	heard        time.Time
	height, view uint64
	// restUntil keeps catch-up away from a peer that did not help.
	restUntil time.Time
	// wants is the first block that the peer has asked for, or 0.
	wants     uint64
	allowance consensus.Allowance
}

func (r *Replica) beatInterval() time.Duration { return r.cfg.Timeout / 2 }

func (r *Replica) hears(now time.Time, p *peerState) bool {
	return !p.heard.IsZero() && now.Sub(p.heard) < missedBeats*r.beatInterval()
}

// Link reports that the connection to a member was made or lost.
func (r *Replica) Link(member peer.ID, up bool) {
	i, ok := r.index[member]
	if !ok || i == r.self {
		return
	}
	if r.peers[i].lost = !up; up {
		r.send(i, ConsensusLane, r.heartbeat())
	} else {
		r.peers[i].heard = time.Time{}
		if r.catchUp.asked == i {
			r.catchUp.due = time.Time{}
		}
	}
	r.engine.Link(i, up)
}

func (r *Replica) heartbeat() Heartbeat {
	return Heartbeat{Height: r.ledger.Committed().Height, View: r.engine.Status().View}
}

// beat is all that an idle network does. It signs and writes nothing.
func (r *Replica) beat(now time.Time) (deadline time.Time) {
	if !now.Before(r.nextBeat) {
		r.nextBeat = now.Add(r.beatInterval())
		r.send(consensus.Everyone, ConsensusLane, r.heartbeat())
	}
	return r.nextBeat
}

func (r *Replica) onHeartbeat(now time.Time, from int, m Heartbeat) {
	p := &r.peers[from]
	p.heard, p.height, p.view = now, m.Height, m.View
	if m.View > r.engine.Status().View {
		r.engine.Compare(from)
	}
}
