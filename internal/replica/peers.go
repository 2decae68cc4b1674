package replica

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/membership"
)

// A peer is taken to be silent after this many missed heartbeats.
const missedBeats = 6

type peerState struct {
	membership.Member
	// lost says that a connection broke. One that was never made is no reason
	// to suspect a primary early: it may just be starting later.
	lost bool
	// said is its last heartbeat, and heard the time of that.
	said  Heartbeat
	heard time.Time
	// restUntil keeps catch-up away from a peer that did not help.
	restUntil time.Time
	// wants holds the peer's questions that are not answered yet.
	wants     []Message
	allowance consensus.Allowance
	// chunk is the one that it was asked for, awaited until chunkDue if set.
	chunk    int
	chunkDue time.Time
}

// widenHorizon follows the lineage. Who can help a replica catch up is decided
// by the latest epoch, since the members of its own may all have left.
func (r *Replica) widenHorizon() {
	latest := r.cfg.Lineage.Latest()
	if latest == r.horizon {
		return
	}
	old := r.peers
	r.horizon, r.others, r.peers = latest, nil, map[peer.ID]*peerState{}
	for _, m := range latest.Members {
		if m.PeerID != r.cfg.Self {
			p := cmp.Or(old[m.PeerID], new(peerState))
			p.Member, r.peers[m.PeerID], r.others = m, p, append(r.others, p)
		}
	}
}

func (r *Replica) beatInterval() time.Duration { return r.cfg.Timeout / 2 }

func (r *Replica) hears(now time.Time, p *peerState) bool {
	return !p.heard.IsZero() && now.Sub(p.heard) < missedBeats*r.beatInterval()
}

// Link reports that the connection to a member was made or lost.
func (r *Replica) Link(now time.Time, member peer.ID, up bool) {
	r.widenHorizon()
	p := r.peers[member]
	if p == nil {
		return
	}
	if p.lost = !up; up {
		r.send(ConsensusLane, r.heartbeat(now), p)
	} else if p.heard = (time.Time{}); r.catchUp.asked == p {
		r.catchUp.due = time.Time{}
	}
	r.tellEngine(p)
}

// absent reports whether a validator is known not to be voting.
func (r *Replica) absent(seat int) bool {
	p := r.peers[r.epoch.Validators[seat].PeerID]
	return p != nil && (p.lost || !p.heard.IsZero() && p.said.Epoch == r.epoch.Number && !p.said.Voting)
}

func (r *Replica) tellEngine(p *peerState) {
	if seat := r.epoch.Seat(p.PeerID); seat >= 0 && r.voting() {
		r.engine.Link(seat, !r.absent(seat))
	}
}

// position is the engine's status. A member that does not vote goes by what the
// validators say, leaving out the f highest views, which may be lies.
func (r *Replica) position(now time.Time) consensus.Status {
	if r.engine != nil {
		return r.engine.Status()
	}
	var said []Heartbeat
	for _, p := range r.others {
		if r.near(p) && p.Role == membership.Validator && r.hears(now, p) && p.said.Voting && p.said.Epoch == r.epoch.Number {
			said = append(said, p.said)
		}
	}
	s := consensus.Status{Primary: r.epoch.Committee.Primary(r.epoch.Committee.ClusterOf(r.cluster[0]), 0), Timeout: r.cfg.Timeout}
	for seat := range r.epoch.Validators {
		s.Proposers.Add(seat) // one that does not propose passes the request on
	}
	if len(said) > 0 {
		slices.SortStableFunc(said, func(a, b Heartbeat) int { return cmp.Compare(b.View, a.View) })
		h := said[min(r.cluster.F(), len(said)-1)]
		if s.View = h.View; r.cluster.Has(h.Primary) {
			s.Primary = h.Primary
		}
	}
	return s
}

// heights returns those of the latest epoch's validators that can be heard, in
// falling order.
func (r *Replica) heights(now time.Time) (heights []uint64) {
	for _, p := range r.others {
		if p.Role == membership.Validator && r.hears(now, p) {
			heights = append(heights, p.said.Height)
		}
	}
	slices.SortFunc(heights, func(a, b uint64) int { return cmp.Compare(b, a) })
	return heights
}

// networkHeight is a height that some honest validator has reached.
func (r *Replica) networkHeight(now time.Time) (height uint64, known bool) {
	if heights, f := r.heights(now), r.horizon.Committee.F(); len(heights) > f {
		return heights[f], true
	}
	return 0, r.horizon.Committee.N() == 1 && r.horizon.Seat(r.cfg.Self) == 0
}

// lagAllowed is how many blocks a replica may trail by and still be caught up.
const lagAllowed = 32

func (r *Replica) caughtUp(now time.Time) bool {
	height, known := r.networkHeight(now)
	return known && r.horizon.Number == r.epoch.Number && height <= r.ledger.Committed().Height+lagAllowed
}

func (r *Replica) heartbeat(now time.Time) Heartbeat {
	at := r.position(now)
	return Heartbeat{
		Epoch: r.epoch.Number, Height: r.ledger.Committed().Height, Base: r.ledger.Base(),
		View: at.View, Primary: at.Primary, Voting: r.engine != nil,
	}
}

// beat is all that an idle network does. It signs and writes nothing.
func (r *Replica) beat(now time.Time) (deadline time.Time) {
	height := r.ledger.Committed().Height
	if !now.Before(r.nextBeat) {
		r.nextBeat = now.Add(r.beatInterval())
		r.send(ConsensusLane, r.heartbeat(now), r.others...)
	} else if height > r.nudged && r.engine != nil {
		// Those who do not vote have no other way to hear of a block.
		for _, p := range r.others {
			if !p.said.Voting && r.hears(now, p) {
				r.send(ConsensusLane, r.heartbeat(now), p)
			}
		}
	}
	r.nudged = height
	return r.nextBeat
}

func (r *Replica) onHeartbeat(now time.Time, p *peerState, m Heartbeat) {
	changed := p.heard.IsZero() || p.said.Voting != m.Voting || p.said.Epoch != m.Epoch
	p.said, p.heard = m, now
	// A link that is reported up makes the engine compare positions.
	if changed || m.Epoch == r.epoch.Number && r.voting() && !r.epoch.Concurrent() && m.View > r.engine.Status().View {
		r.tellEngine(p)
	}
}
