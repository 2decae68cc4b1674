package sim

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/rcc"
)

// RCC's view is the number of stops so far. A leads instance 0, B instance 1, and so on.

func TestOtherInstancesOrderWhileOneIsBeingStopped(t *testing.T) {
	s := stage(t, rcc.Protocol, 4)
	commits := s.watch("commit i")
	s.play("drop view-state", "kill A", "repeat 8 hand B x; hand C y; skip 50ms")
	s.requireOfB("in view 0, committed 0")
	for _, instance := range []string{"i1", "i2", "i3"} {
		if !slices.ContainsFunc(*commits, func(m string) bool { return strings.HasPrefix(m, "commit "+instance+" v0 r8 ") }) {
			t.Errorf("%s has not ordered round 8", instance)
		}
	}
	s.play("undrop", "await B x=8 y=8")
	s.requireOfB("in view 1,")
}

// Figure 4 would take the states of f+1. Until a stop is agreed, no timeout skips
// the round.
func TestAStopNeedsTheStatesOfAQuorum(t *testing.T) {
	s := stage(t, rcc.Protocol, 4)
	s.play("drop view-state from C,D to B", "drop view-state from B to C,D", "unplug A", "hand B y", "skip 10s")
	if stops := s.marked(consensus.MarkStop); stops > 0 {
		t.Errorf("%d replicas stopped the instance on two states", stops)
	}
	s.requireOfB("committed 0")
	s.play("undrop", "await B y=1")
}

// Only D sees round 1 commit. Round 2 is a hole, and round 3 is prepared after it.
func TestAStopAdoptsPreparedRoundsUpToTheHole(t *testing.T) {
	s := stage(t, rcc.Protocol, 4)
	s.play("drop commit from A", "drop commit to A,B,C", "drop certificate,status", "hand A x", "skip 20ms")
	s.play("drop proposal from A containing r2", "hand A hole", "skip 20ms", "hand A late", "skip 20ms")
	stops := s.watch("to stop")
	s.play("kill A", "undrop", "hand B y", "await B y=1", "skip 1s")
	if want := []string{"proposal v1 r2 to stop for 32 rounds"}; !slices.Equal(*stops, want) {
		t.Errorf("got %q, want %q", *stops, want)
	}
	s.requireOfB("executed 2 x=1 y=1")
	s.play("settle")
}

func TestReplayedFailuresStopNoLaterIncarnation(t *testing.T) {
	s := stage(t, rcc.Protocol, 4)
	s.play("record failure,view-state,new-view,proposal,prepare,commit", "kill A", "hand B x", "await B x=1", "start A")
	s.play("repeat 40 hand B x; skip 20ms", "replay", "skip 5s", "hand A y", "skip 50ms")
	s.requireOfB("in view 1,")
	s.requireOfB("x=41 y=1")
	if last := s.w.check.chain[len(s.w.check.chain)-1]; last.Instance != 0 {
		t.Errorf("A's request went to instance %d after A's penalty", last.Instance)
	}
}

func TestADeadPrimaryCostsOneTimeout(t *testing.T) {
	s := stage(t, rcc.Protocol, 4)
	stops := s.watch("to stop")
	s.play("unplug A")
	// After a stop, the primary has a quarter of the timeout to speak.
	if slow := s.slowWrites(260, 300*time.Millisecond); slow != 1 {
		t.Errorf("%d writes were slow", slow)
	}
	for i, penalty := range []int{32, 64, 128, 256} {
		if len(*stops) != 4 || !strings.HasSuffix((*stops)[i], fmt.Sprintf("for %d rounds", penalty)) {
			t.Fatalf("the stops were %q", *stops)
		}
	}
}

func TestExecutionLeapsWhenAllInstancesAreStopped(t *testing.T) {
	s := &script{t: t, instances: 1}
	s.prepare(rcc.Protocol, []int{4})
	s.boot()
	checkpoints := s.watch("checkpoint")
	s.play("drop proposal,prepare,batch from A", "hand A x", "hand C y", "await B y=1", "settle")
	if len(*checkpoints) > 4 || !strings.HasPrefix((*checkpoints)[0], "checkpoint r33 ") {
		t.Errorf("the checkpoints were %q", *checkpoints)
	}
	s.requireOfB("x=1 y=1")
}

// The paper's rule of σ rounds would accuse B, C and D.
func TestABurstAccusesNobody(t *testing.T) {
	s := stage(t, rcc.Protocol, 4)
	s.w.net.latency = 60 * time.Millisecond
	failures := s.watch("failure")
	s.play("repeat 500 hand A x; skip 10ms", "await B x=500")
	if len(*failures) > 0 {
		t.Errorf("got %q", *failures)
	}
}

// A answers every round 800 ms late, which its own timer allows.
func TestAThrottlingPrimaryIsStopped(t *testing.T) {
	s := stage(t, rcc.Protocol, 4)
	s.play("drop proposal,prepare from A", "drop batch")
	s.w.net.tap = func(from, to *process, f *frame) {
		if f.kind == "proposal" && from.name == "A" {
			s.w.after(800*time.Millisecond, func() { to.receive(from, f) })
		}
	}
	if slow := s.slowWrites(20, 100*time.Millisecond); slow > 10 || s.marked(rcc.MarkThrottling) == 0 {
		t.Errorf("%d writes were slow, and throttling was found %d times", slow, s.marked(rcc.MarkThrottling))
	}
}

func TestClientsMoveOffACensor(t *testing.T) {
	s := stage(t, rcc.Protocol, 4)
	c := s.w.clients[0]
	censor := s.w.procs[s.w.first.Home(c.sign(c.body(c.randomTxns()...)))]
	via := without(s.w.procs, []*process{censor})[0]
	c.patient = true
	s.play("record forward", "drop forward to "+censor.name, "submit "+via.name+" x")
	s.play("await B x=1", "submit "+via.name+" x", "skip 20ms")
	s.requireOfB("x=2")
	s.play("undrop", "replay", "settle")
	s.requireOfB("in view 0,")
	s.requireOfB("x=2")
}

// With one instance, no other primary is left to move to.
func TestTheOnlyPrimaryCannotCensor(t *testing.T) {
	s := &script{t: t, instances: 1}
	s.prepare(rcc.Protocol, []int{4})
	s.boot()
	s.play("drop forward to A", "hand B x", "await B x=1")
	s.requireOfB("in view 1,")
}

// Example III.4: of the honest, only G gets both batches.
func TestTwoPrimariesKeepAllButOneInTheDark(t *testing.T) {
	s := stage(t, rcc.Protocol, 7)
	s.play("drop proposal from A to E,F", "drop proposal from B to C,D", "drop batch,blocks,checkpoint,certificate from A,B")
	s.play("hand A x", "hand B y", "skip 900ms")
	for _, p := range s.procs("C,D,E,F,G") {
		if got := describe(p); got != "in view 0, committed 2, executed 2 x=1 y=1" {
			t.Errorf("%s is %s", p.name, got)
		}
	}
}

func TestACensorIsDeposedAlthoughTheFirstAlarmIsLost(t *testing.T) {
	s := &script{t: t, instances: 1}
	s.prepare(rcc.Protocol, []int{4})
	s.boot()
	s.play("drop forward", "hand B x", "skip 6s", "undrop", "drop forward to A", "await B x=1")
	s.requireOfB("in view 1,")
}

// D must fill each round, and hears of it only from the votes of B and C.
func TestAPrimaryInTheDarkSlowsNoRound(t *testing.T) {
	s := stage(t, rcc.Protocol, 4)
	s.play("drop proposal,prepare,commit,certificate from B to D")
	if slow := s.slowWrites(12, 50*time.Millisecond); slow > 0 {
		t.Errorf("%d writes waited for a resend", slow)
	}
}
