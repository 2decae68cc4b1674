package geobft

import (
	"slices"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership/fixture"
)

// rig is seat 3, a backup of cluster 0.
type rig struct {
	peers
	engine *engine
}

func newRig(t *testing.T, floor uint64) rig {
	p := newPeers(t)
	return rig{p, newEngine(p.Config(3, floor)).(*engine)}
}

func (r rig) deliver(from int, m consensus.Message) {
	r.T.Helper()
	decoded, err := decode(r.Epoch, codec.Encode(m))
	fixture.Must(r.T, err)
	r.engine.Receive(enginetest.Now, from, decoded)
}

func TestWhichEndorsementsAreKept(t *testing.T) {
	const floor = 40
	for st, want := range map[vote.Statement]bool{
		{Kind: vote.Commit, Round: floor - core.Window + 1}: true,
		{Kind: vote.Commit, Round: floor + core.Window}:     true,
		{Kind: vote.Commit, Round: floor - core.Window}:     false,
		{Kind: vote.Commit, Round: floor + core.Window + 1}: false,
		{Kind: vote.Commit, Round: floor, Instance: 1}:      false,
		{Kind: vote.Prepare, Round: floor}:                  false,
	} {
		r := newRig(t, floor)
		r.deliver(1, endorsement{r.SignPartial(1, st)})
		if kept := len(r.engine.endorsements) > 0; kept != want {
			t.Errorf("%v: kept is %v", st, kept)
		}
	}
}

func TestSharesAreKeptOnlyWithinReach(t *testing.T) {
	r := newRig(t, 5)
	for round, want := range map[uint64]bool{5: false, 6: true, 5 + reach: true, 6 + reach: false} {
		r.deliver(4, r.share(1, round))
		if kept := r.engine.clusters[1].entries[round] != nil; kept != want {
			t.Errorf("round %d: kept is %v", round, kept)
		}
	}
}

func TestAShareFromOutsideIsPassedOnOnce(t *testing.T) {
	r := newRig(t, 0)
	r.deliver(1, r.share(1, 1))
	r.RequireSent(0, "share")
	r.deliver(4, r.share(1, 1))
	r.deliver(5, r.share(1, 1))
	r.RequireSent(1, "share")
}

func TestItsOwnClustersShareSettlesTheRound(t *testing.T) {
	r := newRig(t, 0)
	r.deliver(1, r.share(0, 1))
	r.engine.Step(enginetest.Now)
	if s := r.engine.At(1); s == nil || s.Settled == nil {
		t.Error("the round is not settled")
	}
}

func TestWhichAsksAreAnswered(t *testing.T) {
	r := newRig(t, 0)
	r.deliver(1, r.share(1, 1))
	r.deliver(8, ask{1, 1})
	r.deliver(2, ask{3, 1})
	r.RequireSent(0, "recovered-share")
	r.RequireSent(0, "share")
	r.deliver(2, ask{1, 1})
	r.RequireSent(1, "share")
}

func TestAnswersAreRationed(t *testing.T) {
	r := newRig(t, 5)
	r.RequireRationed("certificate checkpoint", func() { r.deliver(2, ask{1, 1}) })
}

func TestRemoteVotesCountOnlyFromTheirSignersInItsCluster(t *testing.T) {
	for name, c := range map[string]struct{ signer, from, kept int }{
		"its signer's":          {1, 1, 1},
		"one that is passed on": {1, 2, 0},
		"another cluster's":     {8, 8, 0},
	} {
		r := newRig(t, 0)
		r.deliver(c.from, remoteVote{r.Sign(c.signer, against(1, 0))})
		if got := len(r.engine.clusters[1].votes); got != c.kept {
			t.Errorf("%s: it keeps %d, want %d", name, got, c.kept)
		}
	}
}

func TestAQuorumOfRemoteVotesMakesOneRequest(t *testing.T) {
	r := newRig(t, 0)
	for i, want := range []int{0, 0, 1, 1, 1, 1} {
		seat := i % 3
		r.deliver(seat, remoteVote{r.Sign(seat, against(1, 0))})
		if got := r.engine.clusters[1].retries; got != want {
			t.Fatalf("%d votes make %d requests, want %d", i+1, got, want)
		}
	}
}

func TestWhenARemoteRequestDeposesThePrimary(t *testing.T) {
	for name, c := range map[string]struct {
		target   uint16
		inOffice time.Duration
		deposes  bool
	}{
		"it had time to share":       {0, 2 * enginetest.Timeout, true},
		"it has just begun":          {0, enginetest.Timeout, false},
		"another cluster is accused": {2, 2 * enginetest.Timeout, false},
	} {
		// Round 1 is committed here, so it is overdue.
		r := newRig(t, 1)
		r.engine.view = 1
		r.engine.viewSince = enginetest.Now.Add(-c.inOffice)
		r.deliver(4, r.remoteChange(against(c.target, 0), 4, 5, 6))
		if deposes := slices.Contains(r.Out.Marks, MarkRemoteChange); deposes != c.deposes {
			t.Errorf("%s: deposes is %v", name, deposes)
		}
	}
}

func TestWhichCertificatesMakeARoundDue(t *testing.T) {
	for st, due := range map[vote.Statement]uint64{
		{Kind: vote.Commit, Instance: 1, Round: reach}:     reach,
		{Kind: vote.Commit, Instance: 1, Round: reach + 1}: 0,
		{Kind: vote.Commit, Instance: 0, Round: 1}:         0,
		{Kind: vote.Prepare, Instance: 1, Round: 1}:        0,
	} {
		r := newRig(t, 0)
		r.deliver(4, core.Certified(r.Certify(st)))
		if r.engine.DueRound != due {
			t.Errorf("%v makes round %d due, want %d", st, r.engine.DueRound, due)
		}
	}
}

func TestAnOlderNoticeDoesNotLowerTheDueRound(t *testing.T) {
	r := newRig(t, 0)
	for _, round := range []uint64{3, 2} {
		r.engine.onNotice(enginetest.Now, 4, r.Certify(vote.Statement{Kind: vote.Commit, Instance: 1, Round: round}))
	}
	if r.engine.DueRound != 3 {
		t.Errorf("round %d is due", r.engine.DueRound)
	}
}
