package sim

import (
	"testing"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/poe"
)

// Each validator that aggregates pays for single pairings once, and then leaves B out.
func TestABadShareIsRemembered(t *testing.T) {
	s := &script{t: t}
	s.prepare(poe.Linear, []int{4})
	s.w.corrupt(s.procs("B"), []trick{"lie"}, nil)
	s.boot()
	s.play("repeat 40 submit A x; skip 400ms", "await A x=40")
	if found := s.marked(consensus.MarkBadShare); found < 1 || found > 3 {
		t.Errorf("three honest validators found B's shares bad %d times", found)
	}
}
