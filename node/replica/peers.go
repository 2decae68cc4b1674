package replica

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/links"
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
	link  links.Link

	// offers wait for their batches, and completing says that some are being verified.
	offers     []*waitingOffer
	completing bool
	// wanted has the large payloads that it has lately been asked for.
	wanted map[sig.Hash]want
	// oldestPending is the request that it has waited for longest, and overdraft the last one
	// that was taken from it although the pool was full.
	oldestPending, overdraft      sig.Hash
	offerAllowance, wantAllowance consensus.Allowance

	supplier
	// questions holds those of the peer's that are not answered yet.
	questions []Message
	allowance consensus.Allowance
	pin       pin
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
	if r.epoch != nil {
		r.arrangeLinks()
	}
}

func (r *Replica) beatInterval() time.Duration { return r.cfg.Timeout / 2 }

// leastBeatGap separates the heartbeats that are sent early, because there is news.
const leastBeatGap = 100 * time.Millisecond

func (r *Replica) hears(now time.Time, p *peerState) bool {
	return !p.heard.IsZero() && now.Sub(p.heard) < missedBeats*r.beatInterval()
}

// Link reports that the connection to a member was made or lost.
func (r *Replica) Link(now time.Time, member peer.ID, up bool) {
	r.observe(now)
	p := r.peers[member]
	if p == nil {
		return
	}
	p.lost = !up
	if up {
		p.link.Reconnect()
		r.sendHeartbeat(now, p)
	} else {
		p.heard, p.blocks, p.chunk = time.Time{}, nil, nil
	}
	r.tellEngine(p)
}

// absent reports whether a validator is known not to be voting.
func (r *Replica) absent(seat int) bool {
	p := r.peers[r.epoch.Validators[seat].PeerID]
	return p != nil && (p.lost || !p.heard.IsZero() && p.said.Epoch == r.epoch.Number && !p.said.Voting)
}

func (r *Replica) tellEngine(p *peerState) {
	seat := r.epoch.Seat(p.PeerID)
	p.link.Absent = seat >= 0 && r.absent(seat)
	if seat >= 0 && r.voting() {
		r.engine.Link(seat, !p.link.Absent)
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
	s := consensus.Status{Primary: r.epoch.Committee.Primary(r.epoch.Committee.ClusterOf(r.cluster[0]), 0), Timeout: r.links.Timeout}
	for seat := range r.epoch.Validators {
		s.Proposers.Add(seat) // one that does not propose passes the request on
	}
	if len(said) > 0 {
		slices.SortStableFunc(said, func(a, b Heartbeat) int { return cmp.Compare(b.View, a.View) })
		h := said[min(r.cluster.F(), len(said)-1)]
		s.View = h.View
		if r.cluster.Has(h.Primary) {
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

func (r *Replica) sendHeartbeat(now time.Time, to ...*peerState) {
	at := r.position(now)
	m := Heartbeat{
		Epoch: r.epoch.Number, Height: r.ledger.Committed().Height, Base: r.ledger.Base(),
		View: at.View, Primary: at.Primary, Voting: r.engine != nil,
	}
	for _, p := range to {
		m.Report = nil
		if !r.firstWire(p.PeerID) {
			m.Report = new(r.links.ReportFor(now, &p.link))
		}
		r.send(ConsensusLane, m, p)
	}
}

// beat is all that an idle network does. It signs and writes nothing.
func (r *Replica) beat(now time.Time) (deadline time.Time) {
	height := r.ledger.Committed().Height
	if r.links.Reception() != r.toldReception {
		r.nextBeat = consensus.Earliest(r.nextBeat, r.lastBeat.Add(leastBeatGap))
	}
	if !now.Before(r.nextBeat) {
		r.lastBeat, r.nextBeat = now, now.Add(min(r.beatInterval(), links.ReportInterval))
		r.toldReception = r.links.Reception()
		r.sendHeartbeat(now, r.others...)
	} else if height > r.nudged && r.engine != nil {
		// Those who do not vote have no other way to hear of a block.
		for _, p := range r.others {
			if !p.said.Voting && r.hears(now, p) {
				r.sendHeartbeat(now, p)
			}
		}
	}
	r.nudged = height
	return r.nextBeat
}

func (r *Replica) onHeartbeat(now time.Time, p *peerState, m Heartbeat) {
	changed := p.heard.IsZero() || p.said.Voting != m.Voting || p.said.Epoch != m.Epoch
	p.said, p.heard = m, now
	if m.Report != nil {
		r.links.OnReport(now, &p.link, *m.Report)
	}
	// A link that is reported up makes the engine compare positions.
	if changed || m.Epoch == r.epoch.Number && r.voting() && !r.epoch.Concurrent() && m.View > r.engine.Status().View {
		r.tellEngine(p)
	}
}
