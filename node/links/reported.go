package links

import "time"

// reported bounds the time that is excused by what others say they are receiving.
//
// f liars and one honest member make f+1 such reports, and the liars can drip to one honest
// member after another. So the reports count as one more transfer, at the fair rate.
type reported struct {
	unproven int64
	// unpriced is the time that was excused before the probes had found the fair rate.
	unpriced time.Duration
	// awaitedFor adds up the recent time that only reports have excused, and cluster made the last of those.
	awaitedFor time.Duration
	cluster    int
}

// heedReports extends an excuse while some cluster is waiting for payloads.
func (m *Monitor) heedReports(now time.Time, elapsed time.Duration, own excuse) excuse {
	r := &m.reported
	r.unproven = m.stillUnproven(r.unproven, elapsed)
	if m.committed > 0 {
		r.unpriced = 0
	}
	r.awaitedFor = max(r.awaitedFor-elapsed/slowForDecay, 0)
	for id := range m.clusters {
		c := &m.clusters[id]
		if c.awaits(now, Graced) {
			own.all = elapsed
		}
		if c.awaits(now, Fair) && r.unproven < mostUnproven {
			added := elapsed - own.fair
			r.charge(added, m.fairRate(id, inward))
			r.awaitedFor = min(r.awaitedFor+added, 2*probeReportsAfter)
			r.cluster = id
			// Grace runs out meanwhile, so that liars cannot add the two up.
			m.graceUsed += min(added, m.graceLeft())
			own.fair = elapsed
		}
	}
	return own
}

func (r *reported) charge(excused time.Duration, fairRate int64) {
	if fairRate == leastRate {
		r.unpriced += excused
	} else {
		excused += r.unpriced
		r.unpriced = 0
	}
	r.unproven = min(r.unproven+int64(excused.Seconds()*float64(fairRate)), 2*mostUnproven)
}

// awaits reports whether the cluster has no quorum without a member that is still
// receiving. One whose own copy came early must wait for that too.
func (c *cluster) awaits(now time.Time, least Reception) bool {
	receiving, missing := 0, 0
	for _, l := range c.Links {
		switch {
		case l.firstWire && !l.Absent:
		case l.Absent || now.Sub(l.saidAt) > 4*ReportInterval:
			missing++
		case l.said.Reception >= least:
			receiving++
		}
	}
	return receiving > 0 && receiving+missing > c.Faults
}
