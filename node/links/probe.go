package links

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/codec"
)

// A slow transfer may be a liar's drip or an honest member's narrow link. What tells them
// apart is whether the links to the others are as slow, so those are probed, one at a time.
const (
	// probeAfter is how long a transfer is slow before the probes begin.
	probeAfter = 2 * time.Second
	// probeReportsAfter is the same for a transfer that others only report.
	probeReportsAfter = 4 * time.Second
	// A link that is slow for less than one part of the time in slowForDecay never gets there.
	slowForDecay = 16
	// ampleRate is 100 Mbit/s. No member is expected to do better than its share of that.
	ampleRate = 100e6 / 8

	// A probe grows fourfold until it takes tellingTime.
	firstProbeBytes = 16 << 10
	lastProbeBytes  = 256 << 10
	tellingTime     = 100 * time.Millisecond
	// After a probe, the links are left alone for probePause times as long as it took.
	probePause = 4
	probeLimit = 2 * time.Second
	probeLife  = 30 * time.Second
)

type direction int

const (
	inward direction = iota
	outward
)

func (l *Link) meter(d direction) *meter {
	if d == inward {
		return &l.in
	}
	return &l.out
}

// Probe is a question or an answer, padded to the size that is being timed.
type Probe struct {
	Number   uint64
	IsAnswer bool
	// Padding is its own, and AnswerPadding what it asks for.
	Padding, AnswerPadding int
}

// Encode writes the probe.
func (p Probe) Encode(w *codec.Writer) {
	w.Uint(p.Number)
	w.Bool(p.IsAnswer)
	w.Int(p.AnswerPadding)
	w.Raw(make([]byte, p.Padding))
}

// ReadProbe reads a probe.
func ReadProbe(r *codec.Reader) Probe {
	return Probe{Number: r.Uint(), IsAnswer: r.Bool(), AnswerPadding: r.Int(lastProbeBytes), Padding: len(r.Rest())}
}

// Answer returns the answer to a question.
func (p Probe) Answer() Probe {
	return Probe{Number: p.Number, IsAnswer: true, Padding: p.AnswerPadding}
}

// prober has the link that is being probed, if any.
type prober struct {
	peer      Peer
	direction direction
	bytes     int
	number    uint64
	// sent is zero unless an answer is awaited.
	sent, next time.Time
}

// NextProbe returns a probe to send now, if one is due.
func (m *Monitor) NextProbe(now time.Time) (to peer.ID, probe Probe, due bool) {
	p := &m.prober
	if !p.sent.IsZero() && now.Sub(p.sent) > probeLimit+p.peer.Link.RoundTrip() {
		m.endProbe(now)
		p.next = now // a member that does not answer has cost enough time
	}
	if !p.sent.IsZero() || now.Before(p.next) {
		return "", Probe{}, false
	}
	if p.peer.Link == nil && !m.chooseProbe(now) {
		return "", Probe{}, false
	}
	p.number++
	p.sent = now
	if p.direction == inward {
		return p.peer.ID, Probe{Number: p.number, AnswerPadding: p.bytes}, true
	}
	return p.peer.ID, Probe{Number: p.number, Padding: p.bytes}, true
}

// chooseProbe picks a link to a cluster in which another link is slow, or is said to be.
func (m *Monitor) chooseProbe(now time.Time) (found bool) {
	for _, suspect := range m.peers {
		for _, d := range []direction{inward, outward} {
			slow := suspect.Cluster != NoCluster && suspect.Link.meter(d).slowFor >= probeAfter
			if slow && m.chooseProbeIn(now, suspect.Cluster, d) {
				return true
			}
		}
	}
	return m.reported.awaitedFor >= probeReportsAfter && m.chooseProbeIn(now, m.reported.cluster, inward)
}

func (m *Monitor) chooseProbeIn(now time.Time, cluster int, d direction) (found bool) {
	i := slices.IndexFunc(m.peers, func(p Peer) bool {
		l := p.Link
		// A link that is slow itself has shown its rate, and needs no more load.
		idle := l.meter(d).slowFor < probeAfter/3
		return p.Cluster == cluster && idle && !l.Absent && !l.firstWire && now.Sub(l.meter(d).probedAt) > probeLife
	})
	if i >= 0 {
		m.prober.peer, m.prober.direction, m.prober.bytes = m.peers[i], d, firstProbeBytes
	}
	return i >= 0
}

// OnProbeAnswer takes an answer from a member.
func (m *Monitor) OnProbeAnswer(now time.Time, from *Link, answer Probe) {
	p := &m.prober
	if !p.sent.IsZero() && from == p.peer.Link && answer.Number == p.number {
		m.endProbe(now)
	}
}

func (m *Monitor) endProbe(now time.Time) {
	p := &m.prober
	took := max(now.Sub(p.sent)-p.peer.Link.RoundTrip(), time.Millisecond)
	p.sent = time.Time{}
	if took < tellingTime && p.bytes < lastProbeBytes {
		p.bytes *= 4
		return
	}
	t := p.peer.Link.meter(p.direction)
	t.probed, t.probedAt = int64(float64(p.bytes)/took.Seconds()), now
	p.peer, p.next = Peer{}, now.Add(min(probePause*took, probeLimit))
}

func (t *meter) isProbed(now time.Time) bool { return now.Sub(t.probedAt) <= 2*probeLife }

// measureReferences finds for each cluster the rate that all but f of its links reach. If
// only liars are slow, some honest link is no faster than that.
func (m *Monitor) measureReferences(now time.Time) {
	for id := range m.clusters {
		c := &m.clusters[id]
		for _, d := range []direction{inward, outward} {
			c.reference[d] = c.referenceRate(now, d)
		}
	}
}

func (c *cluster) referenceRate(now time.Time, d direction) int64 {
	var rates []int64
	for _, l := range c.Links {
		if t := l.meter(d); t.isProbed(now) {
			rates = append(rates, t.probed)
		}
	}
	unknown := len(c.Links) - len(rates)
	if unknown > c.Faults || len(rates) == 0 {
		return 0
	}
	slices.Sort(rates)
	return rates[c.Faults-unknown]
}

func (m *Monitor) fairRate(cluster int, d direction) int64 {
	if cluster == NoCluster {
		return leastRate
	}
	return m.shareOf(min(m.clusters[cluster].reference[d], ampleRate))
}
