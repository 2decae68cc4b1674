package sim

import (
	"time"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/p2p/wan"
)

const (
	localDelay = 250 * time.Microsecond
	// frameOverhead stands for the headers of TCP, Noise and yamux.
	frameOverhead = 80
)

// machine makes a process's work take time. The replica's loop has one core, and
// the others share the rest. Without one, work is instant.
type machine struct {
	*Setup
	// Each is the time from which that resource is free.
	loop, workers, executor time.Duration
	// effort is the work off the loop since the last step.
	effort time.Duration
	used   usage
	// verifiedAt has when the first check of each aggregate is done.
	verifiedAt map[sig.BLSSignature]time.Duration
	// attacks says that it plays the Setup's Attack.
	attacks bool
}

func newMachine(s *Setup, attacks bool) *machine {
	return &machine{Setup: s, attacks: attacks, verifiedAt: map[sig.BLSSignature]time.Duration{}}
}

// usage adds up the time for which each resource of a machine was busy.
type usage struct{ loop, workers, uplink time.Duration }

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
		p.machine.used.loop += work
	}
}

// execute charges the work to the thread that executes.
func (p *process) execute(work time.Duration) {
	if m := p.machine; m.ExecuteThread {
		queue(&m.executor, max(p.w.now, m.loop), work)
	} else {
		p.spend(work)
	}
}

// offload returns when work off the loop is done. One core does it, so it takes
// its whole time, but it holds up the next for only its share.
func (m *machine) offload(from, work time.Duration) time.Duration {
	share := work / time.Duration(m.Cores-1)
	m.effort += share
	m.used.workers += share
	return queue(&m.workers, from, share) + work - share
}

// ready returns when bytes that the loop sends now can leave the machine.
func (m *machine) ready(now time.Duration, bytes int) time.Duration {
	m.used.uplink += transmission(bytes, m.Uplink/8)
	return m.offload(max(now, m.loop), m.Costs.handling(bytes))
}

// takeIn returns when a frame that arrives now has been checked. A node remembers the aggregates that
// it has verified, so a copy costs a pairing only if its check begins before the first has ended.
func (m *machine) takeIn(now time.Duration, f *frame) (done time.Duration) {
	begins := max(now, m.workers)
	work := m.Costs.handling(len(f.data)) + f.checks.cost
	for _, aggregate := range f.checks.aggregates {
		if verifiedAt, seen := m.verifiedAt[aggregate]; seen && verifiedAt <= begins {
			work -= m.Costs.BLSVerify
		}
	}
	done = m.offload(now, work)
	for _, aggregate := range f.checks.aggregates {
		if _, seen := m.verifiedAt[aggregate]; !seen {
			m.verifiedAt[aggregate] = done
		}
	}
	return done
}

// transmit carries a frame through the uplink, the link and the receiver's checks.
func (n *network) transmit(from, to *process, f *frame) {
	if !to.hasRun {
		return // a node sends nothing on a link that is down
	}
	w, line, bytes := n.w, from.uplink, len(f.data)
	arrive := func() {
		w.after(to.machine.takeIn(w.now, f)-w.now, func() {
			to.spend(to.machine.Costs.Dispatch)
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
	if line.sending {
		delay += from.machine.LineQueue
	}
	w.after(line.sendVote(ready, bytes)+delay-w.now, arrive)
}
