package links

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
)

// ReportInterval is the longest that a member waits between two reports to a peer.
const ReportInterval = 500 * time.Millisecond

// Report goes with each heartbeat.
type Report struct {
	// Stamp is the sender's uptime. Echo is the last stamp that it got from the receiver,
	// or zero, and Held is how long ago it got that.
	Stamp, Echo, Held time.Duration
	// Hop is what the sender has measured for its cluster, and Turn for its own loop.
	Hop, Turn time.Duration
	Reception Reception
}

// Encode writes the report.
func (r Report) Encode(w *codec.Writer) {
	for _, d := range []time.Duration{r.Stamp, r.Echo, r.Held, r.Hop, r.Turn} {
		w.Uint(uint64(d.Microseconds()))
	}
	w.Int(int(r.Reception))
}

// mostMicroseconds is about nine years, so that sums of durations cannot overflow.
const mostMicroseconds = 1 << 48

// ReadReport reads a report.
func ReadReport(r *codec.Reader) Report {
	duration := func() time.Duration { return time.Duration(r.Int(mostMicroseconds)) * time.Microsecond }
	return Report{Stamp: duration(), Echo: duration(), Held: duration(), Hop: duration(), Turn: duration(), Reception: Reception(r.Int(int(Fair)))}
}

const keptSamples = 8

// delay follows the round trip of one link.
type delay struct {
	samples [keptSamples]time.Duration
	count   int
	// usual is the latest sample, or the median if that is longer.
	usual time.Duration
	// echoed is the newest of this member's stamps that has come back, or the first that it sent.
	echoed time.Duration
}

func (d *delay) sample(uptime time.Duration, r Report) {
	if r.Echo == 0 || r.Echo < d.echoed || r.Echo > uptime {
		return
	}
	latest := max(uptime-r.Echo-r.Held, 0)
	d.samples[d.count%keptSamples] = latest
	d.count++
	d.echoed = r.Echo

	sorted := d.samples
	known := sorted[:min(d.count, keptSamples)]
	slices.Sort(known)
	d.usual = max(latest, known[(len(known)-1)/2])
}

// roundTrip also counts the time for which an echo has been overdue. So a timeout grows
// while the first answer over a very long link is still on its way.
func (d *delay) roundTrip(uptime time.Duration) time.Duration {
	if d.echoed == 0 {
		return 0
	}
	// Each side may wait an interval before it sends, and a little more when it is busy.
	const longestHold = 2*ReportInterval + ReportInterval/5
	return max(d.usual, uptime-d.echoed-longestHold)
}

// ReportFor returns what to tell a member now.
func (m *Monitor) ReportFor(now time.Time, l *Link) Report {
	report := Report{Stamp: m.uptime(now), Hop: m.ownHop, Turn: m.work.turn(), Reception: m.Reception()}
	if l.delay.echoed == 0 {
		l.delay.echoed = report.Stamp
	}
	if !l.saidAt.IsZero() {
		report.Echo, report.Held = l.said.Stamp, max(now.Sub(l.saidAt), 0)
	}
	return report
}

// OnReport takes a member's report.
func (m *Monitor) OnReport(now time.Time, l *Link, r Report) {
	l.said, l.saidAt = r, now
	l.delay.sample(m.uptime(now), r)
}

// hopTo is how long a member takes to get a message and act on it.
func (m *Monitor) hopTo(now time.Time, l *Link) time.Duration {
	if l.firstWire {
		return m.configured / time.Duration(m.timeoutHops())
	}
	return l.delay.roundTrip(m.uptime(now))/2 + l.said.Turn
}

// measureDelays sets the figures that follow from the round trips.
//
// Each is the (f+1)-th highest of a cluster. A quorum does not wait for the f slowest, and f
// liars cannot raise it above an honest member's figure, or lower it below all of those.
func (m *Monitor) measureDelays(now time.Time) {
	limit := mostHopTimeouts * m.configured
	for id := range m.clusters {
		there := m.quorumsFigure(id, func(l *Link) time.Duration { return m.hopTo(now, l) })
		within := m.quorumsFigure(id, func(l *Link) time.Duration { return l.said.Hop })
		m.Clusters[id].There, m.Clusters[id].Hop = min(there, limit), min(within, limit)
	}
	own := m.Clusters[m.own]
	m.ownHop = min(max(own.There, m.work.turn()), limit)
	m.Hop = max(m.ownHop, own.Hop)
	m.Timeout = max(m.configured, time.Duration(m.timeoutHops())*m.Hop)
}

// mostHopTimeouts is the longest hop that timers follow, in configured timeouts.
const mostHopTimeouts = 16

// timeoutHops leaves a request twice the hops that it needs.
func (m *Monitor) timeoutHops() int { return 2 * m.hops }

func (m *Monitor) quorumsFigure(cluster int, figure func(*Link) time.Duration) time.Duration {
	c := m.clusters[cluster]
	m.scratch = m.scratch[:0]
	for _, l := range c.Links {
		m.scratch = append(m.scratch, figure(l))
	}
	if len(m.scratch) <= c.Faults {
		return 0
	}
	slices.Sort(m.scratch)
	return m.scratch[len(m.scratch)-1-c.Faults]
}
