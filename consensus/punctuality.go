package consensus

import "time"

// A period in which the waits add up to more than is tolerated scores latePoints, and any
// other takes one off. So one who is late in over a third of the periods becomes slow,
// and five late periods in a row are enough.
const (
	latePoints     = 2
	doubtfulPoints = 2 * latePoints
	slowPoints     = 5 * latePoints

	// A member is avoided for firstProbation periods, and twice as long each time after.
	firstProbation         = 20
	mostProbationDoublings = 4
)

// Punctuality judges whether one member keeps the others waiting persistently. A timeout
// cannot: a liar stays just inside it. The zero value has a clean record.
type Punctuality struct {
	// The waits of the period that began at since.
	since             time.Time
	waited, tolerated time.Duration
	waits             int

	// stalled says that one of those waits was far too long by itself.
	stalled bool

	points int
	// Waited and Tolerated are the means of the last late period.
	Waited, Tolerated time.Duration

	probations   int
	avoidedUntil time.Time
}

// Note counts one wait for the member. A period lasts a timeout.
func (p *Punctuality) Note(now time.Time, c *Conditions, waited, tolerated time.Duration) {
	if p.waits > 0 && now.Sub(p.since) >= c.Timeout {
		p.endPeriod()
	}
	if p.waits == 0 {
		p.since = now
	}
	p.waits++
	p.waited += max(waited, 0)
	p.tolerated += tolerated
}

func (p *Punctuality) endPeriod() {
	if p.stalled {
		p.points += latePoints
	}
	if p.stalled || p.waited > p.tolerated {
		p.points = min(p.points+latePoints, slowPoints)
		p.Waited, p.Tolerated = p.waited/time.Duration(p.waits), p.tolerated/time.Duration(p.waits)
	} else if p.points > 0 {
		p.points--
	} else {
		p.probations = 0
	}
	p.clearPeriod()
}

// Doubtful reports whether the member has been late often enough to be watched.
func (p *Punctuality) Doubtful() bool { return p.points >= doubtfulPoints }

// Slow reports whether it has been late persistently.
func (p *Punctuality) Slow() bool { return p.points >= slowPoints }

// Avoid begins a probation. After it, one late period makes the member slow again.
func (p *Punctuality) Avoid(now time.Time, c *Conditions) {
	p.avoidedUntil = now.Add(firstProbation * c.Timeout << min(p.probations, mostProbationDoublings))
	p.probations++
	p.points = slowPoints - latePoints
	p.clearPeriod()
}

// Avoided reports whether the member is on probation.
func (p *Punctuality) Avoided(now time.Time) bool { return now.Before(p.avoidedUntil) }

// Proposers judges each validator as a proposer, by seat.
type Proposers []Punctuality

// Note counts a wait for a proposer, and avoids one that is slow. At most f are avoided at
// a time: if more seem slow, the cause is not theirs.
//
// Most of a proposer's turns are no-ops, among which a few very late batches would vanish. So
// one of those makes its period count double, and ends a second chance at once.
func (ps Proposers) Note(now time.Time, c *Conditions, seat int, waited, tolerated time.Duration) {
	p := &ps[seat]
	if p.Avoided(now) {
		return
	}
	p.Note(now, c, waited, tolerated)
	stalled := waited > tolerated+c.Timeout/8
	p.stalled = p.stalled || stalled
	relapsed := stalled && p.probations > 0 && p.Doubtful()
	if p.Slow() || relapsed {
		ps.avoidIfFew(now, c, seat)
	}
}

// NoteDripping avoids the proposers that drip, without waiting for their turns to end. A first
// offender may use up the grace, since it may only have one large write on a narrow line.
func (ps Proposers) NoteDripping(now time.Time, c *Conditions) {
	for seat := range ps {
		excused := ps[seat].probations == 0 && !c.PastGrace.Has(seat)
		if c.Dripping.Has(seat) && !excused {
			ps.avoidIfFew(now, c, seat)
		}
	}
}

// NoteTimeout avoids a proposer that drips and has let its turn time out. The grace is for a large
// write that arrives in the end, and with this one the others have waited in vain.
func (ps Proposers) NoteTimeout(now time.Time, c *Conditions, seat int) {
	if c.Dripping.Has(seat) {
		ps.avoidIfFew(now, c, seat)
	}
}

func (ps Proposers) avoidIfFew(now time.Time, c *Conditions, seat int) {
	avoided := ps.Avoided(now)
	if !avoided.Has(seat) && avoided.Len() < (len(ps)-1)/3 {
		ps[seat].Avoid(now, c)
	}
}

// Avoided returns those who are on probation.
func (ps Proposers) Avoided(now time.Time) (seats Seats) {
	for seat := range ps {
		if ps[seat].Avoided(now) {
			seats.Add(seat)
		}
	}
	return seats
}

func (p *Punctuality) clearPeriod() {
	p.waited, p.tolerated = 0, 0
	p.waits, p.stalled = 0, false
}
