package links

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
)

// Where many validators propose, every link carries payloads and none is probed. Nor would a probe
// tell much on a line that it shares. So a liar's drip is also found by comparing the links' own rates.
const (
	// usageMemory is about how long a link's bytes are remembered.
	usageMemory = 2 * time.Second
	// A link that is in use for less of the time than leastUse holds nobody up for long.
	leastUse = 0.25
	// A rate is taken over at least this part of the time. A small frame seems to take none.
	leastTimedUse = 1.0 / 16
	// dripAfter is how long a link must fall short before it counts as dripping.
	dripAfter = 2 * time.Second
	// The grace counts as spent when less than one part in lastOfGrace of a timeout is left.
	lastOfGrace = 8
)

// usage is what a link has lately brought, as means over the time.
type usage struct {
	bytesPerSecond float64
	// inUse is the part of the time in which a frame was under way.
	inUse float64
}

func (u *usage) add(elapsed, busy time.Duration, bytes int64) {
	weight := min(float64(elapsed)/float64(usageMemory), 1)
	u.bytesPerSecond += weight * (float64(bytes)/elapsed.Seconds() - u.bytesPerSecond)
	u.inUse += weight * (float64(busy)/float64(elapsed) - u.inUse)
}

// rate is the bytes a second while the link is in use, up to ampleRate.
func (u usage) rate() int64 {
	return int64(min(u.bytesPerSecond/max(u.inUse, leastTimedUse), ampleRate))
}

// shortfall is the finding that a link has less than half of the others' rate. Honest links differ
// by a third or so, as votes and requests share their lines.
//
// A drip soon leaves the others with nothing to send, and so with no rate to compare. So the
// finding stands until busy links refute it, or for as long as a probe would.
type shortfall struct {
	// leastRate is what the link fell short of.
	leastRate       int64
	since, lastSeen time.Time
}

// NoteRelays names the validators that pass requests on to this one, and propose none themselves.
func (m *Monitor) NoteRelays(relays consensus.Seats) { m.relays = relays }

// judgeInwardRate returns the rate at which a member's payloads should come, and notes in Dripping
// whether it is a validator of this cluster that falls far short of the others.
func (m *Monitor) judgeInwardRate(now time.Time, elapsed time.Duration, p Peer) (fairRate int64) {
	fairRate = m.fairRate(p.Cluster, inward)
	p.Link.dripped = max(p.Link.dripped-elapsed/graceRefill, 0)

	suspect, rate := p.Link.in.usage, p.Link.in.usage.rate()
	if p.Cluster != m.own || suspect.inUse < leastUse {
		return fairRate
	}
	found := &p.Link.shortfall
	if rate >= m.shareOf(ampleRate) {
		*found = shortfall{}
		return fairRate
	}

	typical, busyLinks := m.compareWith(now, p)
	fallsShort := rate < typical/2
	refuted := !fallsShort && busyLinks > m.clusters[m.own].Faults
	if refuted || now.Sub(found.lastSeen) > probeLife {
		*found = shortfall{}
	}
	if fallsShort {
		found.renew(now, typical/2)
	}
	if rate < found.leastRate && now.Sub(found.since) >= dripAfter {
		m.noteDripping(p, elapsed)
		return max(fairRate, found.leastRate)
	}
	return fairRate
}

// noteDripping gives each link a grace of its own as well, since the common one is spent only while
// timers wait. Pauses between transfers take none of it, and bursts at the full rate give none back.
func (m *Monitor) noteDripping(p Peer, elapsed time.Duration) {
	m.Dripping.Add(p.Seat)

	grace := graceTimeouts * m.configured
	inUse := time.Duration(p.Link.in.usage.inUse * float64(elapsed))
	p.Link.dripped = min(p.Link.dripped+inUse, grace)

	graceLeft := min(m.graceLeft(), grace-p.Link.dripped)
	if graceLeft < m.configured/lastOfGrace {
		m.PastGrace.Add(p.Seat)
	}
}

func (s *shortfall) renew(now time.Time, leastRate int64) {
	if s.since.IsZero() {
		s.since = now
	}
	s.leastRate, s.lastSeen = max(s.leastRate, leastRate), now
}

// compareWith returns the rate at which all but f of the others could send to each validator at once.
// If only liars are slow, some honest link is no faster than that. It also counts the links besides the
// suspect's that are busy with as much.
func (m *Monitor) compareWith(now time.Time, suspect Peer) (typicalRate int64, busyLinks int) {
	c := &m.clusters[m.own]
	receivers := int64(len(c.Links))
	var rates []int64
	for _, p := range m.peers {
		if p.Cluster != m.own {
			continue
		}
		in := &p.Link.in
		rate := in.usage.rate()
		// A request is passed on to one validator, and so has its sender's whole line.
		bringsFarLess := 2*in.usage.bytesPerSecond < suspect.Link.in.usage.bytesPerSecond
		if bringsFarLess || m.relays.Has(p.Seat) {
			rate /= receivers
		}
		if !bringsFarLess && p.Link != suspect.Link && in.usage.inUse >= leastUse {
			busyLinks++
		}
		if in.isProbed(now) {
			rate = max(rate, in.probed/receivers)
		}
		rates = append(rates, rate)
	}
	slices.Sort(rates)
	return rates[c.Faults], busyLinks
}
