package links

import (
	"slices"
	"time"
)

// Where many validators propose, every link carries payloads and none is probed. Nor would a probe
// tell much on a line that it shares. So a liar's drip is also found by comparing the links' own rates.
const (
	// usageMemory is about how long a link's bytes are remembered.
	usageMemory = 2 * time.Second
	// A link that is in use for less of the time than leastUse holds nobody up for long.
	leastUse = 0.25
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
	if u.inUse == 0 {
		return 0
	}
	return int64(min(u.bytesPerSecond/u.inUse, ampleRate))
}

// drip is the last finding that a member drips. It is kept as long as a probe, because a drip soon
// leaves the others with nothing to send, and so with no rate to compare.
type drip struct {
	// leastRate is what the member fell short of.
	leastRate int64
	foundAt   time.Time
}

// judgeInwardRate returns the rate at which a member's payloads should come, and notes in Dripping
// whether it is a validator of this cluster that falls short of that.
func (m *Monitor) judgeInwardRate(now time.Time, p Peer) (fairRate int64) {
	fairRate = m.fairRate(p.Cluster, inward)
	suspect, rate := p.Link.in.usage, p.Link.in.usage.rate()
	doubtful := p.Cluster == m.own && suspect.inUse >= leastUse && rate < m.shareOf(ampleRate)
	if !doubtful {
		return fairRate
	}

	// Honest links differ by a third or so, as votes and requests share their lines.
	half := m.clusters[m.own].typicalRate(now, suspect) / 2
	last := &p.Link.drip
	if now.Sub(last.foundAt) > probeLife {
		*last = drip{}
	}
	if rate < half && half >= last.leastRate {
		*last = drip{leastRate: half, foundAt: now}
	}
	if rate < last.leastRate {
		m.Dripping.Add(p.Seat)
		return max(fairRate, last.leastRate)
	}
	return fairRate
}

// typicalRate is what all but f of the others could send to each validator at once. If only liars
// are slow, some honest link is no faster than that.
func (c *cluster) typicalRate(now time.Time, suspect usage) int64 {
	receivers := int64(len(c.Links))
	rates := make([]int64, len(c.Links))
	for i, l := range c.Links {
		rates[i] = l.in.usage.rate()
		// One that brings far less than the suspect may be no proposer. It then passes requests on
		// to one validator at a time, which has its whole line.
		if 2*l.in.usage.bytesPerSecond < suspect.bytesPerSecond {
			rates[i] /= receivers
		}
		if l.in.isProbed(now) {
			rates[i] = max(rates[i], l.in.probed/receivers)
		}
	}
	slices.Sort(rates)
	return rates[c.Faults]
}
