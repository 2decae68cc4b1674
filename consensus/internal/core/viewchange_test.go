package core

import (
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/vote"
)

func TestTheTimeoutDoublesWithEachFruitlessView(t *testing.T) {
	r := newRig(t, "poe", poe, backup)
	for i, timeouts := range []int{1, 2, 4, 8, 16, 16} {
		r.leaveFor(uint64(i + 1))
		if got := r.core.Status().Timeout; got != time.Duration(timeouts)*enginetest.Timeout {
			t.Errorf("in view %d it is %v, want %d timeouts", i+1, got, timeouts)
		}
	}
}

func TestWhichViewStateIsKept(t *testing.T) {
	// Seat 1 leads views 1, 5 and 9.
	for name, c := range map[string]struct {
		in    uint64
		views []uint64
		kept  uint64
	}{
		"the newer":            {1, []uint64{5, 9}, 9},
		"not the older":        {1, []uint64{9, 5}, 9},
		"none for another":     {1, []uint64{5, 6}, 5},
		"none for a past view": {2, []uint64{1}, 0},
	} {
		r := newRig(t, "poe", poe, 1)
		r.leaveFor(c.in)
		for _, view := range c.views {
			r.deliver(r.viewState(2, view, nil))
		}
		var kept uint64
		if state := r.core.peers[2].state; state != nil {
			kept = state.View
		}
		if kept != c.kept {
			t.Errorf("%s: it keeps that for view %d, want %d", name, kept, c.kept)
		}
	}
}

func TestAViewStartsOnAQuorumOfStates(t *testing.T) {
	r := newRig(t, "poe", poe, 1)
	r.leaveFor(1)
	r.deliver(r.viewState(0, 1, nil), r.viewState(2, 1, nil))
	r.RequireSent(0, "new-view")
	r.deliver(r.viewState(3, 1, nil))
	r.RequireSent(1, "new-view")
}

func TestThePrimaryFetchesFromOthersOnly(t *testing.T) {
	r := newRig(t, "poe", poe, 1)
	cert := r.Certify(prepareOf(0, 1, r.Batch(1)))
	r.deliver(r.viewState(1, 1, nil, cert))
	r.RequireSent(0, "fetch")
	r.deliver(r.viewState(2, 1, nil, cert))
	r.RequireSent(1, "fetch")
}

func TestOnlyThePrimaryGathersPlannedBatches(t *testing.T) {
	for seat, want := range map[int]int{1: 1, backup: 0} {
		r := newRig(t, "poe", poe, seat)
		batch := r.Batch(1)
		r.deliver(r.newView(1, nil, []*vote.Certificate{r.Certify(prepareOf(0, 1, batch))}), fetched{0, 1, batch})
		if got := len(r.core.gathered); got != want {
			t.Errorf("seat %d keeps %d batches, want %d", seat, got, want)
		}
	}
}

func TestWhichNewViewIsEntered(t *testing.T) {
	p := newPeers(t, "poe")
	for name, c := range map[string]struct {
		message *newView
		enters  bool
	}{
		"a later view":            {p.newView(3, nil, nil), true},
		"an earlier view":         {p.newView(1, nil, nil), false},
		"a second for its view":   {p.newView(2, p.Certify(checkCommitOf(1)), nil), false},
		"one that skips 9 rounds": {p.newView(3, nil, nil, func(m *newView) { m.base = 9 }), false},
	} {
		r := newRig(t, "poe", poe, 0)
		r.deliver(r.newView(2, nil, nil), c.message)
		if entered := r.core.entered.Vote == c.message.Vote; entered != c.enters {
			t.Errorf("%s: entered is %v", name, entered)
		}
	}
}

func TestAViewStateLeavesOutTheRoundsOfAnEarlierIncarnation(t *testing.T) {
	for base, want := range []int{1, 0} {
		r := newRig(t, "pbft", pbft, backup)
		r.deliver(r.proposal(0, 1, r.Batch(1)))
		r.deliverQuorum(prepareOf(0, 1, r.Batch(1)))
		r.core.Restart(0, uint64(base))
		r.leaveFor(1)
		if got := len(r.core.viewChange.state.certs); got != want {
			t.Errorf("with base %d, the state has %d certificates", base, got)
		}
	}
}
