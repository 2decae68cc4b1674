package geobft

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

// A primary that lets each share out just inside the timeout slows all clusters. The others
// cannot tell that from a late answer to a share that their own primary held back. So a
// cluster that finds another late first gives it notice of each round itself. If the
// batches are still late it requests a remote view change, which the other heeds only for
// a round that it had certified long before.

const (
	// answerSlack is tolerated on top of twice the time that an answer should take.
	answerSlack = 30 * time.Millisecond
	// noticePeriods is for how many timeouts backups give notice after a cluster was late.
	noticePeriods = 60
	// accusedTimeouts is how long the status names a primary that was found slow.
	accusedTimeouts = 600
	// A batch of noticeBytes may take long to arrive, and the answer need not wait for that.
	noticeBytes = 16 << 10
)

type slowness struct {
	noticesUntil time.Time
	// noticed runs, for each round after the floor, from when this view was first given notice of it.
	noticed map[uint64]consensus.Stopwatch
	// overdue adds up the time that execution has waited beyond what distance explains, and
	// overdueSince runs during that.
	overdue      time.Duration
	overdueSince consensus.Stopwatch
	// answering judges how long this cluster's batches trail those of the others.
	answering consensus.Punctuality
	// accused has the last primary of this cluster whose batches were late.
	accused   consensus.Seats
	accusedAt time.Time
}

// answerTime is how long a cluster's batch should trail ours: ours goes there and is passed
// on, they order theirs, and that comes back and is passed on.
func (e *engine) answerTime(c *cluster) time.Duration {
	d := e.Clusters[c.id]
	return 2*d.There + 4*d.Hop + e.Hop
}

func (e *engine) toleratedTime(c *cluster) time.Duration { return 2*e.answerTime(c) + answerSlack }

// complaintTime is the longest that a complaint could take to arrive, if it was made just
// before an honest primary's share got there.
func (e *engine) complaintTime(c *cluster) time.Duration {
	return e.answerTime(c) + answerSlack/2
}

// giveNotice tells the other clusters that a round is due, without its batch. Every replica does so
// after a cluster was late, and the primary does for a large batch.
func (e *engine) giveNotice(now time.Time, cert *vote.Certificate, batch *request.Batch) {
	aheadOfLargeBatch := e.Instance.Status().Primary == e.Self && len(batch.Raw) >= noticeBytes
	if !aheadOfLargeBatch && !now.Before(e.noticesUntil) {
		return
	}
	for _, c := range e.clusters {
		if c == e.own || c.top >= cert.Round {
			continue
		}
		for _, seat := range c.group {
			e.Out.Send(seat, core.Certified(cert))
		}
	}
}

func (e *engine) onNotice(now time.Time, from int, cert *vote.Certificate) {
	if cert.Kind != vote.Commit || cert.Instance == e.own.id || cert.Round > e.Floor()+reach {
		return
	}
	if cert.Round > e.DueRound {
		e.DueRound = cert.Round
		e.noticed[cert.Round] = e.StartStopwatch(now)
		e.tellPrimary(from, cert)
	}
}

// judgeArrival counts how long a cluster's batch has trailed ours.
func (e *engine) judgeArrival(now time.Time, c *cluster, round uint64) {
	var waited time.Duration
	if ours := e.own.entries[round]; ours != nil {
		waited = e.Idled(now, ours.age)
	}
	c.punctuality.Note(now, e.Conditions, waited, e.toleratedTime(c))
	if c.punctuality.Doubtful() {
		e.noticesUntil = now.Add(noticePeriods * e.Timeout)
	}
}

// answerHops is twice what a cluster needs to order a batch.
const answerHops = 8

// judgeAnswer counts how long this cluster took for a round that another had already ordered.
// If it has no requests of its own, nothing else would show that its primary holds up the rest.
func (e *engine) judgeAnswer(now time.Time, round uint64) {
	status := e.Instance.Status()
	var waited time.Duration
	// The other cluster's primary may hold back its share, to hide that ours is late.
	if notice := e.noticed[round]; notice.Running() {
		waited = e.Idled(now, notice)
	}
	for _, c := range e.clusters {
		if theirs := c.entries[round]; c != e.own && theirs != nil && !theirs.knownAt.Before(e.viewSince) {
			waited = max(waited, e.Idled(now, theirs.age))
		}
	}
	// Further ahead, it may be the window that holds the primary back.
	if waited == 0 || status.Changing || status.Primary == e.Self || round > e.Floor()+core.MaxInFlight/2 {
		return
	}
	e.answering.Note(now, e.Conditions, waited, answerHops*e.Hop+answerSlack)
	if e.answering.Slow() {
		e.accusePrimary(now)
	}
}

// tellPrimary makes sure that a primary in doubt knows of a round before it is judged on it.
func (e *engine) tellPrimary(from int, cert *vote.Certificate) {
	if primary := e.Instance.Status().Primary; e.answering.Doubtful() && from != primary {
		e.Out.Send(primary, core.Certified(cert))
	}
}

func (e *engine) accusePrimary(now time.Time) {
	e.accused = consensus.Seats{}
	e.accused.Add(e.Instance.Status().Primary)
	e.accusedAt = now
	e.Instance.Suspect(now, false)
}

// watchSlowness votes against a slow cluster while one of its batches is overdue.
func (e *engine) watchSlowness(now time.Time) (deadline time.Time) {
	if e.overdueSince.Running() {
		e.overdue += e.Idled(now, e.overdueSince)
		e.overdueSince = consensus.Stopwatch{}
	}
	if now.Sub(e.accusedAt) > accusedTimeouts*e.Timeout {
		e.accused = consensus.Seats{}
	}
	round := e.Merger.Next()
	ours := e.own.entries[round]
	for _, c := range e.clusters {
		if ours == nil || c.entries[round] != nil || e.Merger.Ended() {
			continue
		}
		waited := e.Idled(now, ours.age)
		if left := e.answerTime(c) + answerSlack - waited; left > 0 {
			deadline = consensus.Earliest(deadline, consensus.After(now, left))
			continue
		}
		e.overdueSince = e.StartStopwatch(now)
		if left := e.toleratedTime(c) - waited; left > 0 {
			deadline = consensus.Earliest(deadline, consensus.After(now, left))
			continue
		}
		if c.punctuality.Slow() && round > c.accusedIn {
			c.accusedIn = round
			e.voteAgainst(c, round)
		}
	}
	return deadline
}
