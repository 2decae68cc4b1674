package links

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/p2p"
)

const (
	// leastRate is the bytes a second below which a transfer excuses nothing.
	leastRate = 4 << 10
	// mostCredit bridges the gaps in a transfer, as after a lost packet.
	mostCredit = time.Second

	// A member's bytes excuse a wait only up to mostUnproven beyond what has committed, so
	// that a stream of junk buys a bounded time. That is room for two of the largest batches.
	mostUnproven = 8<<20 + 64<<10
	// unprovenRefill gives back, each second, some of what failed attempts have used.
	unprovenRefill = 512

	// Transfers that are slower than is fair excuse graceTimeouts, which are earned back in
	// graceRefill times as long. So one large write through a narrow link does not time out. All
	// members share that time, or liars could take turns.
	graceTimeouts = 15
	graceRefill   = 20
)

// meter judges one direction of a link.
type meter struct {
	seen p2p.Flow
	// leastCredit and fairCredit are the time that the bytes so far pay for, at each rate.
	leastCredit, fairCredit time.Duration
	unproven                int64

	// movedAt is when bytes last came, and excusedAt when the flow last excused a wait.
	movedAt, excusedAt time.Time
	// idle adds up all the time in which no frame was under way.
	idle time.Duration
	// slowFor adds up the recent time in which the flow was too slow to be above all doubt.
	slowFor time.Duration
	usage   usage

	// probed is the link's rate in bytes a second, as last measured.
	probed   int64
	probedAt time.Time
}

func timeFor(bytes, bytesPerSecond int64) time.Duration {
	return time.Duration(float64(bytes) / float64(bytesPerSecond) * float64(time.Second))
}

// spend pays for as much of the time as the credit covers, and returns that.
func spend(credit *time.Duration, wanted time.Duration) time.Duration {
	paid := min(wanted, *credit)
	*credit = min(*credit-paid, mostCredit)
	return paid
}

// excuse is the time that transfers account for. Fair is the part of it without grace, and
// moving is how long bytes came at all.
type excuse struct{ all, fair, moving time.Duration }

func (e *excuse) add(other excuse, most time.Duration) {
	e.all = min(e.all+other.all, most)
	e.fair = min(e.fair+other.fair, most)
	e.moving = min(e.moving+other.moving, most)
}

// observe returns how much of the elapsed time the flow excuses.
func (m *Monitor) observe(now time.Time, elapsed time.Duration, t *meter, flow p2p.Flow, fairRate int64) excuse {
	bytes := int64(flow.Bytes - t.seen.Bytes)
	busy := min(flow.Busy-t.seen.Busy, elapsed)
	t.seen = flow
	t.idle += elapsed - busy
	t.unproven = m.stillUnproven(t.unproven, elapsed)
	t.slowFor = max(t.slowFor-elapsed/slowForDecay, 0)
	if bytes > 0 {
		t.movedAt = now
	}
	// A transfer that has stopped halfway excuses nothing, so it needs no probes and is no drip.
	stopped := now.Sub(t.movedAt) > mostCredit
	if stopped {
		t.usage.add(elapsed, 0, 0)
	} else {
		t.usage.add(elapsed, busy, bytes)
	}
	if !stopped && timeFor(bytes, m.shareOf(ampleRate)) < busy {
		t.slowFor = min(t.slowFor+busy, 2*probeAfter)
	}

	counted := min(bytes, mostUnproven-t.unproven)
	t.unproven += counted
	t.leastCredit += timeFor(counted, leastRate)
	t.fairCredit += timeFor(counted, fairRate)
	moving := spend(&t.leastCredit, busy)
	fair := spend(&t.fairCredit, moving)
	grace := min(moving-fair, m.graceLeft())

	// What trickles back into a spent allowance does not make a transfer.
	if fair+grace > busy/2 {
		t.excusedAt = now
	}
	return excuse{all: fair + grace, fair: fair, moving: moving}
}

// stillUnproven takes off what has committed, and an eighth more for the frames around that.
func (m *Monitor) stillUnproven(bytes int64, elapsed time.Duration) int64 {
	proven := m.committed + m.committed/8
	return max(bytes-proven-int64(elapsed.Seconds()*unprovenRefill), 0)
}

func (m *Monitor) graceLeft() time.Duration { return graceTimeouts*m.configured - m.graceUsed }

// shareOf is three quarters of what each validator gets, when a link serves them all at once.
// So a liar that drips just fast enough still leaves half of the throughput.
func (m *Monitor) shareOf(rate int64) int64 { return max(3*rate/int64(4*m.validators), leastRate) }

// measureTransfers returns how much of the elapsed time is excused by payloads.
func (m *Monitor) measureTransfers(now time.Time, elapsed time.Duration) (total excuse) {
	m.graceUsed = max(m.graceUsed-elapsed/graceRefill, 0)
	m.Dripping, m.PastGrace = consensus.Seats{}, consensus.Seats{}
	var receiving excuse
	for _, p := range m.peers {
		traffic := m.traffic(p.ID)
		p.Link.firstWire = traffic.FirstWire
		in := m.observe(now, elapsed, &p.Link.in, traffic.In, m.judgeInwardRate(now, elapsed, p))
		out := m.observe(now, elapsed, &p.Link.out, traffic.Out, m.fairRate(p.Cluster, outward))
		if p.Cluster != NoCluster {
			receiving.add(in, elapsed)
			total.add(out, elapsed)
		}
	}
	m.receiving.add(elapsed, receiving.all)
	m.receivingFairly.add(elapsed, receiving.fair)
	m.receivingAtAll.add(elapsed, receiving.moving)
	total.add(receiving, elapsed)
	total = m.heedReports(now, elapsed, total)
	m.committed = 0

	grace := min(total.all-total.fair, m.graceLeft())
	m.graceUsed += grace
	total.all = total.fair + grace
	return total
}

// Committed gives the members credit for bytes that have proved useful.
func (m *Monitor) Committed(bytes int) { m.committed += int64(bytes) }

// Reception says whether payloads are arriving.
type Reception uint8

// Graced payloads come slower than is fair. They excuse a timeout, but not slowness.
const (
	Idle Reception = iota
	Graced
	Fair
)

// Reception is that of most of the last moments. A report of Fair excuses all of the others'
// wait, so a drip at a little over half of the fair rate must not earn one.
func (m *Monitor) Reception() Reception {
	switch {
	case m.receivingFairly.value > max(0.5, 0.9*m.receivingAtAll.value):
		return Fair
	case m.receiving.value > 0.5:
		return Graced
	}
	return Idle
}

// Sending reports whether payloads are on their way to a member, at a fair rate.
func (m *Monitor) Sending(l *Link) bool { return l.out.excusedAt.Equal(m.observed) }

// share follows which part of recent time something took.
type share struct {
	memory time.Duration
	value  float64
}

func (s *share) add(elapsed, taken time.Duration) {
	weight := min(float64(elapsed)/float64(s.memory), 1)
	s.value += weight * (float64(taken)/float64(elapsed) - s.value)
}
