package consensus

import (
	"time"

	"github.com/quorate-net/quorate/internal/sig"
)

// Conditions is what the replica has measured of the links and the load. It changes
// between steps, and only timers may depend on it: two honest replicas never agree on it.
//
// No figure here can be moved by f validators beyond what some honest one shows.
type Conditions struct {
	// Timeout is how long work may stall before the primary is suspected. It is the
	// operator's setting, or longer if the links need that.
	Timeout time.Duration
	// Hop is how long a quorum of this cluster takes to receive a message and act on it.
	Hop time.Duration
	// Clusters has the same for every cluster.
	Clusters []Distance
	// Transferring adds up the time during which payloads were on their way, within bounds.
	// Busy counts only those that came at a fair rate, and the time that the load accounts for.
	Transferring, Busy time.Duration
	// BusyShare is the part of recent time that was busy, from 0 to 1.
	BusyShare float64
	// Dripping has the validators whose payloads have lately come at less than half of the others' rate.
	// PastGrace has those of them for which the grace is spent, or would be if anyone had waited for them.
	Dripping, PastGrace Seats
	// Arriving reports whether the batch with a digest is on its way here.
	Arriving func(digest sig.Hash) bool
}

// Distance is how long a message takes to reach a cluster, and a hop within it.
type Distance struct{ There, Hop time.Duration }

// Stopwatch measures a wait. It stands still while payloads are on their way, so a timeout
// allows for their size. The zero value is not running.
type Stopwatch struct {
	since              time.Time
	transferring, busy time.Duration
}

// StartStopwatch returns one that starts now.
func (c *Conditions) StartStopwatch(now time.Time) Stopwatch {
	return Stopwatch{now, c.Transferring, c.Busy}
}

// Running reports whether the stopwatch has been started.
func (s Stopwatch) Running() bool { return !s.since.IsZero() }

// Elapsed is how long a wait has lasted, with nothing excused.
func (s Stopwatch) Elapsed(now time.Time) time.Duration { return now.Sub(s.since) }

// Waited is how long a wait has lasted, but for transfers. Failure is judged by it.
func (c *Conditions) Waited(now time.Time, s Stopwatch) time.Duration {
	return now.Sub(s.since) - (c.Transferring - s.transferring)
}

// Idled is the part of a wait that neither transfers nor load account for. Slowness is
// judged by it.
func (c *Conditions) Idled(now time.Time, s Stopwatch) time.Duration {
	return now.Sub(s.since) - (c.Busy - s.busy)
}

// IdledBy is Idled for a wait that one validator answers for. Nothing excuses one that is dripping,
// or it could hide behind the payloads of the others.
func (c *Conditions) IdledBy(seat int, now time.Time, s Stopwatch) time.Duration {
	if c.Dripping.Has(seat) {
		return s.Elapsed(now)
	}
	return c.Idled(now, s)
}

// shortestWake keeps a timer that stands still just short of its end from waking the
// replica without a pause.
const shortestWake = 2 * time.Millisecond

// After returns when to look again at a timer that has so much left.
func After(now time.Time, left time.Duration) time.Time { return now.Add(max(left, shortestWake)) }

// MissedBatch times how long a batch has trailed the votes for it. The zero value is ready.
type MissedBatch struct{ since time.Time }

// PatienceLeft returns how much longer to wait before fetching the batch. The wait begins with the
// first call, and begins again while the batch is on its way here.
func (m *MissedBatch) PatienceLeft(now time.Time, c *Conditions, digest sig.Hash) time.Duration {
	if m.since.IsZero() || c.Arriving(digest) {
		m.since = now
	}
	return c.Hop + shortestWake - now.Sub(m.since)
}
