package poe

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/vote"
)

// maxDoublings caps the back-off (Remark 4.17).
const maxDoublings = 4

func (e *engine) timeout() time.Duration {
	return e.Timeout << min(max(e.fruitless-1, 0), maxDoublings)
}

// working reports whether the primary owes this replica anything.
func (e *engine) working() bool {
	if e.changing() || e.entered.lastPlanned() > e.committed {
		return true
	}
	for s := range e.open() {
		if s.preparedIn(e.view) || s.certifiedIn(e.view) || e.proposalFor(s) != nil || e.votedOn(s) {
			return true
		}
	}
	return false
}

// votedOn reports whether some honest replica has prepared in the slot.
func (e *engine) votedOn(s *slot) bool {
	votes := slices.DeleteFunc(s.prepares.Votes(), func(v vote.Vote) bool { return v.View < e.view })
	return len(votes) > e.committee.F()
}

// watch runs the timers, which only exist while there is work.
func (e *engine) watch(now time.Time) (deadline time.Time) {
	if !e.behind() && !e.working() {
		e.stalledSince = time.Time{}
		return time.Time{}
	}
	if e.stalledSince.IsZero() {
		e.stalledSince, e.lastResend = now, now
	}
	deadline = e.resendIfDue(now)
	// A replica that is catching up cannot tell how the primary is doing.
	if e.behind() && !e.changing() {
		return deadline
	}
	if due := e.stalledSince.Add(e.timeout()); now.Before(due) && !e.peers[e.primary()].down {
		return consensus.Earliest(deadline, due)
	}
	e.complain(e.view)
	return deadline
}

func (e *engine) Suspect(now time.Time) {
	if !e.changing() && !e.behind() {
		e.complain(e.view)
		// The complaint may be lost, with no open round to set off a resend.
		e.resendIfDue(now)
	}
}

// complain detects failure of a view (Figure 8, line 1). The replica goes on
// working, or one mistaken suspicion would take it out for good.
func (e *engine) complain(view uint64) {
	if view >= e.complained {
		e.complained = view + 1
		e.cast(e.committee.Sign(e.Key, e.Self, vote.Statement{Kind: vote.Failure, View: view}))
	}
}

// complaints returns the failure votes about the view or later ones.
func (e *engine) complaints(view uint64) []vote.Vote {
	return slices.DeleteFunc(e.failures.Votes(), func(v vote.Vote) bool { return v.View < view })
}

// followFailures joins f+1 complaints and leaves the view on n−f (Figure 8,
// lines 6 and 9).
func (e *engine) followFailures() {
	if votes := e.complaints(e.view); len(votes) > e.committee.F() {
		views := make([]uint64, len(votes))
		for i, v := range votes {
			views[i] = v.View
		}
		slices.Sort(views)
		e.complain(views[len(views)-1-e.committee.F()])
		if spare := len(views) - e.committee.Quorum(); spare >= 0 {
			e.leave(views[spare] + 1)
		}
	}
	// A commit in a later view shows that a quorum has left ours. Staying would
	// mean signing this view's rounds on top of that view's ledger.
	if e.highest != nil && e.highest.View > e.view {
		e.Out.Mark(consensus.MarkViewJump)
		e.leave(e.highest.View)
	}
}
