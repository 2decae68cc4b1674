package sim

import (
	"time"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/p2p/wan"
)

// What work costs on one core of an AMD EPYC machine. docs/experiments.md says
// where each figure comes from.
const (
	signCost      = 11 * time.Microsecond
	verifyCost    = 28 * time.Microsecond
	blsSignCost   = 400 * time.Microsecond
	blsVerifyCost = 2800 * time.Microsecond
	fsyncCost     = 200 * time.Microsecond
	// A frame costs this to send, as much to receive, and loopCost in the engine.
	frameCost = 10 * time.Microsecond
	loopCost  = time.Microsecond
	// Input waits this long for each member, and then shares a turn of the loop.
	turnCost = 4 * time.Microsecond
	kiloCost = 2 * time.Microsecond
	opCost   = 1500 * time.Nanosecond

	localDelay = 250 * time.Microsecond
	// frameOverhead stands for the headers of TCP, Noise and yamux.
	frameOverhead = 80
)

// machine makes a process's work take time. The replica's loop has one core, and
// the others share the rest. Without one, work is instant.
type machine struct {
	*Setup
	// Each is the time from which that resource is free.
	loop, workers time.Duration
	// effort is the work off the loop since the last step.
	effort time.Duration
}

// queue returns when work that starts no earlier than from is done.
func queue(free *time.Duration, from, work time.Duration) time.Duration {
	*free = max(*free, from) + work
	return *free
}

func transmission(bytes, bytesPerSecond int) time.Duration {
	return time.Duration(bytes+frameOverhead) * time.Second / time.Duration(bytesPerSecond)
}

// spend keeps the process's loop busy.
func (p *process) spend(work time.Duration) {
	if p.machine != nil {
		queue(&p.machine.loop, p.w.now, work)
	}
}

// offload returns when work off the loop is done. One core does it, so it takes
// its whole time, but it holds up the next for only its share.
func (m *machine) offload(from, work time.Duration) time.Duration {
	share := work / time.Duration(m.Cores-1)
	m.effort += share
	return queue(&m.workers, from, share) + work - share
}

func handling(bytes int) time.Duration { return frameCost + kiloCost*time.Duration(bytes)/1000 }

// ready returns when bytes that the loop sends now can leave the machine.
func (m *machine) ready(now time.Duration, bytes int) time.Duration {
	return m.offload(max(now, m.loop), handling(bytes))
}

// transmit carries a frame through the uplink, the link and the receiver's checks.
func (n *network) transmit(from, to *process, f *frame) {
	if !to.hasRun {
		return // a node sends nothing on a link that is down
	}
	w, line, bytes := n.w, from.uplink, len(f.data)
	arrive := func() {
		w.after(to.machine.offload(w.now, handling(bytes)+f.cost)-w.now, func() {
			to.spend(loopCost)
			to.receive(from, f)
		})
	}
	ready := from.machine.ready(w.now, bytes)
	if paced(f.lane) {
		w.after(ready-w.now, func() {
			line.sendPaced(to, f.lane, bytes, func(flight time.Duration) { w.after(flight, arrive) })
		})
		return
	}
	delay := from.machine.Delay
	if link, far := wan.Between(from.member.Region, to.member.Region); far {
		delay = link.Delay
	}
	w.after(line.sendVote(ready, bytes)+delay-w.now, arrive)
}

// metered is a scheme that adds what the real one would cost to the world's meter.
type metered struct {
	vote.Scheme
	w            *world
	sign, verify time.Duration
}

func (s metered) Sign(key sig.PrivateKey, digest sig.Hash) sig.Signature {
	if s.w.stepping != nil {
		s.w.stepping.spend(s.sign)
	}
	return s.Scheme.Sign(key, digest)
}

func (s metered) Verify(c *vote.Committee, cert *vote.Certificate, digest sig.Hash) bool {
	s.w.meter += s.verify * time.Duration(max(1, len(cert.Shares)))
	return s.Scheme.Verify(c, cert, digest)
}
