package core

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
)

// maxDoublings caps the back-off (Remark 4.17).
const maxDoublings = 4

// timers run only while there is work, so an idle network sends nothing.
type timers struct {
	// sinceOwed runs while the primary owes this replica a round.
	sinceOwed consensus.Stopwatch
	// waiting says that something is awaited from anyone.
	waiting bool
	// sinceResend runs from the last resend. While waitIsFresh, there has been none, and it runs
	// from the start of the wait.
	sinceResend consensus.Stopwatch
	waitIsFresh bool
	// failedViews counts the views that were left since the last progress.
	failedViews int
}

// timeout doubles with each failed view after the first. However slow the network is, some view
// then lasts long enough to commit.
func (c *Core) timeout() time.Duration {
	backOff := min(max(c.failedViews-1, 0), maxDoublings)
	return c.Timeout << c.Doublings << backOff
}

func (c *Core) runTimers(now time.Time) (deadline time.Time) {
	owed := c.primaryOwesRound()
	if !owed && !c.behind() && !c.lacksCommittedBatch() && !c.viewHasLastRound() {
		c.stopTimers()
		return time.Time{}
	}
	if !c.waiting {
		c.waiting, c.waitIsFresh = true, true
		c.sinceResend = c.StartStopwatch(now)
	}
	deadline = c.Resend(now)

	// A replica that is catching up cannot tell how the primary is doing.
	catchingUp := c.behind() && !c.Changing()
	if !owed || catchingUp {
		c.sinceOwed = consensus.Stopwatch{}
		return deadline
	}
	if !c.sinceOwed.Running() {
		c.sinceOwed = c.StartStopwatch(now)
	}
	left := c.timeout() - c.Waited(now, c.sinceOwed)
	if left > 0 && !c.Down(c.Primary()) {
		return consensus.Earliest(deadline, consensus.After(now, left))
	}
	c.complain(c.view)
	return deadline
}

func (c *Core) primaryOwesRound() bool {
	if c.Changing() {
		return true
	}
	due := c.lastDueRound()
	for round := max(c.floor, c.base) + 1; round <= due; round++ {
		if !c.isCommitted(c.slots[round]) {
			return true
		}
	}
	return false
}

// lastDueRound is the highest round that is planned, asked for by other instances, or begun.
func (c *Core) lastDueRound() uint64 {
	if last, exists := c.Agenda.LastRound(); exists {
		return min(last, c.floor+Window)
	}
	due := max(c.entered.lastPlanned(), c.withinFlight(c.DueRound))
	for s := range c.Open() {
		if s.preparedIn(c.view) || s.CertifiedIn(c.view) || c.proposalFor(s) != nil || c.honestReplicaPrepared(s) {
			due = max(due, s.Round)
		}
	}
	return due
}

func (c *Core) honestReplicaPrepared(s *Slot) bool {
	uncounted := 0
	for _, v := range c.Voting.UncountedPrepares(s.Round) {
		if v.View >= c.view {
			uncounted++
		}
	}
	return max(s.prepares.Since(c.view), uncounted) > c.Group.F()
}

func (c *Core) lacksCommittedBatch() bool {
	for s := range c.Open() {
		if c.isCommitted(s) && s.Settled == nil {
			return true
		}
	}
	return false
}

func (c *Core) stopTimers() {
	c.sinceOwed = consensus.Stopwatch{}
	c.waiting = false
}

// PostponeResend makes the wait for the next resend begin afresh.
func (c *Core) PostponeResend() { c.waiting = false }

func (c *Core) noteProgress() {
	if !c.Changing() {
		c.stopTimers()
		c.failedViews = 0
	}
}
