package sim

import (
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus/pvp"
)

// The attacks of section 6.3, by F and G of seven. None may cost more than the
// first rotation, or touch a block.
func TestPVPUnderTheAttacksOfItsPaper(t *testing.T) {
	for name, attack := range map[string]struct {
		steps  []string
		tricks []trick
		// limit is for a lone write, and slow how many of 20 may go over it.
		limit time.Duration
		slow  int
	}{
		"A1 silent":           {steps: []string{"unplug F,G"}, limit: 50 * time.Millisecond, slow: 1},
		"A1 known to be down": {steps: []string{"kill F,G"}, limit: 50 * time.Millisecond},
		"A2 in the dark":      {steps: []string{"drop proposal from F,G to A,B"}, limit: 300 * time.Millisecond},
		"A3 conflicting":      {tricks: []trick{equivocate}, limit: 600 * time.Millisecond},
		"A4 no syncs":         {steps: []string{"drop sync from F,G"}, limit: 50 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			s := &script{t: t}
			s.prepare(pvp.Protocol, []int{7})
			if attack.tricks != nil {
				s.w.corrupt(s.procs("F,G"), attack.tricks, s.procs("A,B"))
			}
			s.boot()
			s.play(attack.steps...)
			if slow := s.slowWrites(20, attack.limit); slow > attack.slow {
				t.Errorf("%d writes were slow", slow)
			}
			s.play("settle")
			s.requireOfB("x=20")
		})
	}
}

// With one of four dead, each chain has one run of three live leaders in a rotation.
func TestPVPCommitsInEveryRotationWithOneOfFourDead(t *testing.T) {
	s := stage(t, pvp.Protocol, 4)
	s.play("kill D")
	if slow := s.slowWrites(20, 20*time.Millisecond); slow > 0 || s.marked(pvp.MarkTimeout)+s.marked(pvp.MarkUncertain) > 0 {
		t.Errorf("%d writes were slow, with %d timeouts", slow, s.marked(pvp.MarkTimeout)+s.marked(pvp.MarkUncertain))
	}
}

// A's sync for the view before a skipped one is lost, so A alone has that view's certificate. Its
// skip takes the certificate only to the next leader, and the others must ask for it.
func TestPVPRecoversASyncLostBeforeASkippedView(t *testing.T) {
	for name, network := range map[string]struct {
		validators int
		dead       string
		// The writer leads a view so late that its write needs the lost one.
		writer   string
		lostView uint64
	}{
		"one of four":           {4, "D", "B", 3},
		"two of seven in a row": {7, "F,G", "D", 5},
		"three of ten, spread":  {10, "D,G,J", "B", 3},
	} {
		t.Run(name, func(t *testing.T) {
			s := &script{t: t, instances: 1}
			s.prepare(pvp.Protocol, []int{network.validators})
			s.boot()
			s.play("kill " + network.dead)
			lost := 0
			s.w.net.blocks = []*block{{from: []string{"A"}, kinds: []string{"sync"}, only: func(f *frame) bool {
				v, isVote := f.vote()
				if !isVote || v.View != network.lostView {
					return false
				}
				lost++
				return true
			}}}
			began := s.w.now
			s.play("hand "+network.writer+" x", "await "+network.writer+" x=1")
			took := s.w.now - began
			if lost == 0 {
				t.Fatal("no sync was lost")
			}
			const oneResendAndAWrite = 300 * time.Millisecond
			timeouts := s.marked(pvp.MarkTimeout) + s.marked(pvp.MarkUncertain)
			if took > oneResendAndAWrite || timeouts > 0 {
				t.Errorf("the write took %v, with %d timeouts", took, timeouts)
			}
			s.play("settle")
		})
	}
}

// Every third of 40 is dead, so a chain has one run of three live leaders in a rotation. That
// rotation is longer than the window by which one chain may lead another.
func TestPVPCommitsWhenARotationIsLongerThanTheWindow(t *testing.T) {
	s := &script{t: t, instances: 2}
	s.prepare(pvp.Protocol, []int{40})
	s.boot()
	for seat := 2; seat < 40; seat += 3 {
		s.play("kill " + s.w.procs[seat].name)
	}
	if slow := s.slowWrites(3, 200*time.Millisecond); slow > 0 || s.marked(pvp.MarkTimeout) > 0 {
		t.Errorf("%d writes were slow, with %d timeouts", slow, s.marked(pvp.MarkTimeout))
	}
}

// D's proposals take 400 ms, and all other views 2 ms.
func TestFastViewsDoNotStarveASlowLeader(t *testing.T) {
	s := stage(t, pvp.Protocol, 4)
	s.play("drop proposal,fetched from D")
	s.w.net.tap = func(from, to *process, f *frame) {
		if f.kind == "proposal" && from.name == "D" {
			s.w.after(400*time.Millisecond, func() { to.receive(from, f) })
		}
	}
	s.slowWrites(10, time.Minute)
	s.play("hand D y", "await B y=1")
	if s.marked(pvp.MarkTimeout) > 0 {
		t.Errorf("%d views timed out", s.marked(pvp.MarkTimeout))
	}
}

// Nobody else ever hears of the request, so only A can propose it again.
func TestAnOrphansRequestsAreProposedAgain(t *testing.T) {
	s := stage(t, pvp.Protocol, 4)
	s.play("drop forward", "drop proposal from A containing v1", "drop fetched", "hand A x", "skip 900ms")
	s.requireOfB("x=1")
	if s.marked(pvp.MarkOrphan) != 1 {
		t.Errorf("%d proposals were orphaned", s.marked(pvp.MarkOrphan))
	}
}

func TestAProposerThatLeadsNoChainWakesTheNetwork(t *testing.T) {
	s := &script{t: t, instances: 1}
	s.prepare(pvp.Protocol, []int{7})
	s.boot()
	s.play("hand G x", "skip 30ms")
	s.requireOfB("x=1")
	s.play("settle")
}
