package core

import (
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

func TestWhichProposalsArePrepared(t *testing.T) {
	ahead := func(r rig, lead time.Duration) *request.Batch {
		return request.NewBatch(enginetest.Now.Add(lead).UnixMilli(), r.Batch(1).Requests)
	}
	planning := func(r rig, batch *request.Batch) *newView {
		return r.newView(1, nil, []*vote.Certificate{r.Certify(prepareOf(0, 1, batch))})
	}
	for name, c := range map[string]struct {
		play     func(rig)
		prepares int
	}{
		"the first round":         {func(r rig) { r.deliver(r.proposal(0, 1, r.Batch(1))) }, 1},
		"the last of the window":  {func(r rig) { r.deliver(r.proposal(0, Window, r.Batch(1))) }, 1},
		"two for a round":         {func(r rig) { r.deliver(r.proposal(0, 1, r.Batch(1)), r.proposal(0, 1, r.Batch(2))) }, 1},
		"a decided round":         {func(r rig) { r.deliver(certMessage{r.Certify(checkCommitOf(1))}, r.proposal(0, 1, r.Batch(1))) }, 0},
		"a clock that leads":      {func(r rig) { r.deliver(r.proposal(0, 1, ahead(r, consensus.MaxClockLead))) }, 1},
		"a batch from the future": {func(r rig) { r.deliver(r.proposal(0, 1, ahead(r, time.Hour))) }, 0},
		"the planned batch":       {func(r rig) { r.deliver(planning(r, r.Batch(1)), r.proposal(1, 1, r.Batch(1))) }, 1},
		"against the plan":        {func(r rig) { r.deliver(planning(r, r.Batch(1)), r.proposal(1, 1, r.Batch(2))) }, 0},
		"before its new-view": {func(r rig) {
			r.leaveFor(1)
			r.deliver(r.proposal(1, 1, r.Batch(1)))
		}, 0},
		"a bare vote for a stop": {func(r rig) { r.deliver(voteMessage{r.Sign(0, prepareOf(0, 1, request.Skips[0]))}) }, 0},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, "poe", poe, backup)
			c.play(r)
			r.RequireSent(c.prepares, "prepare")
		})
	}
}

func TestVotesAreKeptOnlyInsideTheWindow(t *testing.T) {
	r := newRig(t, "poe", poe, backup)
	r.core.Advance(5, r.Certify(checkCommitOf(5)))
	for round, want := range map[uint64]bool{5: false, 6: true, 5 + Window: true, 6 + Window: false} {
		r.deliver(voteMessage{r.Sign(1, prepareOf(0, round, r.Batch(1)))}, voteMessage{r.Sign(1, checkCommitOf(round))})
		if kept := r.core.At(round) != nil; kept != want {
			t.Errorf("round %d: kept is %v", round, kept)
		}
	}
}

func TestOnlyItsOwnInstanceAndIncarnationCount(t *testing.T) {
	for _, c := range []struct {
		instance uint16
		view     uint64
		counts   bool
	}{{0, 0, true}, {1, 0, false}, {0, vote.FirstView(1), false}} {
		r := newRig(t, "rcc", pbft, backup)
		r.deliverQuorum(vote.Statement{Kind: vote.Failure, Instance: c.instance, View: c.view})
		if r.core.Changing() != c.counts {
			t.Errorf("%+v: it is in view %d", c, r.core.View())
		}
	}
}

func TestOtherInstancesCertifyNothing(t *testing.T) {
	for instance, want := range map[uint16]bool{0: true, 1: false} {
		r := newRig(t, "rcc", pbft, backup)
		r.deliver(certMessage{r.Certify(vote.Statement{Kind: vote.Prepare, Instance: instance, Round: 1})})
		if kept := r.core.At(1) != nil; kept != want {
			t.Errorf("a certificate of instance %d: kept is %v", instance, kept)
		}
	}
}

func TestPreparesOfAPastViewMakeNoCertificate(t *testing.T) {
	r := newRig(t, "poe", poe, backup)
	r.deliver(r.newView(1, nil, nil))
	for view, want := range []bool{false, true} {
		r.deliverQuorum(prepareOf(uint64(view), 1, r.Batch(1)))
		if certified := r.core.At(1).Prepared != nil; certified != want {
			t.Errorf("view %d: certified is %v", view, certified)
		}
	}
}

func TestAnOlderCertificateReplacesNoNewerOne(t *testing.T) {
	r := newRig(t, "poe", poe, backup)
	for _, view := range []uint64{0, 2, 1} {
		r.deliver(certMessage{r.Certify(prepareOf(view, 1, r.Batch(view)))})
	}
	if view := r.core.At(1).Prepared.View; view != 2 {
		t.Errorf("it has that of view %d", view)
	}
}

func TestOnlyTheAwaitedBatchIsKept(t *testing.T) {
	p := newPeers(t, "poe")
	awaited := p.Batch(1)
	for name, c := range map[string]struct {
		message consensus.Message
		kept    bool
	}{
		"fetched":                  {fetched{0, 1, awaited}, true},
		"proposed":                 {p.proposal(0, 1, awaited), true},
		"another batch":            {fetched{0, 1, p.Batch(2)}, false},
		"proposed in another view": {p.proposal(1, 1, awaited), false},
	} {
		r := newRig(t, "poe", poe, backup)
		r.deliver(certMessage{r.Certify(prepareOf(0, 1, awaited))}, c.message)
		if kept := r.core.At(1).offered != nil; kept != c.kept {
			t.Errorf("%s: kept is %v", name, kept)
		}
	}
}

func TestAWalkOfTheOpenSlotsCanEndEarly(t *testing.T) {
	r := newRig(t, "poe", poe, backup)
	for round := range uint64(3) {
		r.deliver(voteMessage{r.Sign(1, checkCommitOf(round+1))})
	}
	visits := 0
	r.core.Open()(func(*Slot) bool {
		visits++
		return false
	})
	if visits != 1 {
		t.Errorf("it has visited %d slots", visits)
	}
}

func TestThePreparesOfAllCommitOnlyWhereTheyDecideABatch(t *testing.T) {
	for name, c := range map[string]struct {
		rules   Rules
		commits bool
	}{"pbft": {pbft, false}, "zyzzyva": {zyzzyva, false}, "sbft": {sbft, true}} {
		r := newRig(t, name, c.rules, backup)
		for seat := range 4 {
			r.deliver(voteMessage{r.Sign(seat, prepareOf(0, 1, r.Batch(1)))})
		}
		if committed := r.core.At(1).Commit != nil; committed != c.commits {
			t.Errorf("%s: committed is %v", name, committed)
		}
	}
}
