package sim

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/node/replica"
	"github.com/quorate-net/quorate/p2p"
	"github.com/quorate-net/quorate/p2p/wan"
)

// leastPiece is what a paced stream sends at a time on a slow line.
const leastPiece = 4 << 10

// uplink is a process's line to all the others, as the transport uses it: votes go first, and
// the paced streams take turns in what is left.
type uplink struct {
	from           *process
	bytesPerSecond int
	// votesFree is when all votes so far have left. owed is the line's time that they have
	// taken from the streams.
	votesFree, owed time.Duration
	// pieceEnds is when the piece that is being sent has left, and sending says that one is.
	pieceEnds time.Duration
	sending   bool
	// streams has those with something to send, in the order of their turns.
	streams []*stream
	// farFree is when the link to each process in another region is free.
	farFree map[*process]time.Duration
}

// stream is one paced lane to one process.
type stream struct {
	to     *process
	lane   replica.Lane
	frames []queuedFrame
}

type queuedFrame struct {
	unsent int
	// left runs when the frame has left. It is told how long the last of it is under way.
	left func(flight time.Duration)
}

func newUplink(from *process, bitsPerSecond int) *uplink {
	return &uplink{from: from, bytesPerSecond: bitsPerSecond / 8, farFree: map[*process]time.Duration{}}
}

func paced(lane replica.Lane) bool { return lane == replica.PayloadLane || lane == replica.CatchUpLane }

// sendVote returns when a frame that is ready at the given time has left.
func (u *uplink) sendVote(ready time.Duration, bytes int) time.Duration {
	taken := transmission(bytes, u.bytesPerSecond)
	if u.sending {
		u.owed += taken
	}
	return queue(&u.votesFree, max(ready, u.pieceEnds), taken)
}

func (u *uplink) sendPaced(to *process, lane replica.Lane, bytes int, left func(flight time.Duration)) {
	i := slices.IndexFunc(u.streams, func(s *stream) bool { return s.to == to && s.lane == lane })
	if i < 0 {
		i = len(u.streams)
		u.streams = append(u.streams, &stream{to: to, lane: lane})
	}
	s := u.streams[i]
	s.frames = append(s.frames, queuedFrame{bytes, left})
	if lane == replica.PayloadLane && (len(s.frames) > 1 || bytes > leastPiece) {
		u.from.flowsWith(to).out.setBusy(u.from.w.now, true)
	}
	if !u.sending {
		u.sendPiece()
	}
}

func (u *uplink) sendPiece() {
	w, s := u.from.w, u.streams[0]
	bytes := min(s.frames[0].unsent, max(leastPiece, u.bytesPerSecond/1000))
	begins := w.now + u.owed
	u.sending, u.owed, u.pieceEnds = true, 0, 0
	ends := begins + transmission(bytes, u.bytesPerSecond)
	if begins == w.now {
		u.pieceEnds = ends
	}
	w.after(ends-w.now, func() {
		if u.from.lineFor(s.lane) == u {
			u.endPiece(s, bytes)
		}
	})
}

func (u *uplink) endPiece(s *stream, bytes int) {
	w, flight := u.from.w, u.flight(s.to, bytes)
	s.frames[0].unsent -= bytes
	var left func(time.Duration)
	if s.frames[0].unsent == 0 {
		left = s.frames[0].left
		s.frames = s.frames[1:]
	}
	more := len(s.frames) > 0
	u.streams = u.streams[1:]
	if more {
		u.streams = append(u.streams, s)
	}

	incoming := s.to.flowsWith(u.from)
	if s.lane == replica.PayloadLane {
		u.from.flowsWith(s.to).out.add(w.now, bytes, more)
		w.after(flight, func() { incoming.in.add(w.now, bytes, more) })
	} else {
		w.after(flight, func() { incoming.catchUp += uint64(bytes) })
	}
	if left != nil {
		left(flight)
	}
	u.sending = false
	if len(u.streams) > 0 {
		u.sendPiece()
	}
}

// flight is how long a piece that leaves now takes to arrive.
func (u *uplink) flight(to *process, bytes int) time.Duration {
	w, m := u.from.w, u.from.machine
	if m == nil {
		return w.net.latency
	}
	link, far := wan.Between(u.from.member.Region, to.member.Region)
	if !far {
		return m.Delay
	}
	free := u.farFree[to]
	u.farFree[to] = queue(&free, w.now, transmission(bytes, link.BytesPerSecond))
	return u.farFree[to] + link.Delay - w.now
}

// flows is a process's counters for its link to one member.
type flows struct {
	in, out flow
	catchUp uint64
}

type flow struct {
	p2p.Flow
	busy  bool
	since time.Duration
}

func (f *flow) setBusy(now time.Duration, busy bool) {
	f.Flow = f.at(now)
	f.busy, f.since = busy, now
}

func (f *flow) add(now time.Duration, bytes int, more bool) {
	f.setBusy(now, more)
	f.Bytes += uint64(bytes)
}

func (f *flow) at(now time.Duration) p2p.Flow {
	if f.busy {
		return p2p.Flow{Bytes: f.Bytes, Busy: f.Busy + now - f.since}
	}
	return f.Flow
}

func (p *process) flowsWith(other *process) *flows {
	id := other.member.PeerID
	if p.flows[id] == nil {
		p.flows[id] = new(flows)
	}
	return p.flows[id]
}

// Traffic implements replica.Host.
func (p *process) Traffic(member peer.ID) p2p.Traffic {
	traffic := p2p.Traffic{FirstWire: p.w.firstWire[p.member.PeerID] || p.w.firstWire[member]}
	if f := p.flows[member]; f != nil {
		traffic.In, traffic.Out, traffic.CatchUp = f.in.at(p.w.now), f.out.at(p.w.now), f.catchUp
	}
	return traffic
}

// resetLinks loses what a process had queued, as its crash does.
func (p *process) resetLinks() {
	if p.uplink != nil {
		p.uplink = newUplink(p, 8*p.uplink.bytesPerSecond)
	}
	if !p.honest() {
		p.liar.dripLine = nil
	}
	clear(p.flows)
}
