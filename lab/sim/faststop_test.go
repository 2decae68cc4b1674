package sim

import (
	"slices"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/consensus"
)

// dropOfFirstInstance is like the step "drop", for those messages of instance 0 that have all the words.
func (s *script) dropOfFirstInstance(from, to, words string) {
	matches := func(f *frame) bool {
		has := strings.Fields(f.String())
		lacks := func(word string) bool { return !slices.Contains(has, word) }
		return lacks("i1") && !slices.ContainsFunc(strings.Fields(words), lacks)
	}
	s.w.net.blocks = append(s.w.net.blocks, &block{from: strings.Fields(from), to: strings.Fields(to), only: matches})
}

func (s *script) dropCheckpointsBut(round string) {
	ofAnotherRound := func(f *frame) bool { return !strings.HasPrefix(f.String(), "checkpoint "+round+" ") }
	s.w.net.blocks = append(s.w.net.blocks, &block{kinds: []string{"checkpoint"}, only: ofAnotherRound})
}

// skipAPreparedRound has all four prepare y in round 2 of instance 0, which a stop in round 1 then
// skips. A gets block 1 by catch-up, and has not heard of the stop. Nobody is faulty.
func (s *script) skipAPreparedRound() {
	s.play("drop forward", "drop status containing v0", "drop status containing v1", "drop status containing v2")
	s.dropCheckpointsBut("r1")

	// In view 0, only A has round 1, and only A and D have round 2.
	s.dropOfFirstInstance("", "", "proposal v0 r1")
	s.dropOfFirstInstance("", "B C", "proposal v0 r2")
	// View 1 does not hear from A, so it stops in round 1. Only B and D prepare that.
	s.dropOfFirstInstance("A", "", "view-state v1")
	s.dropOfFirstInstance("", "A C", "proposal v1")
	// View 2 does not hear from B, so it plans a no-op and y. Only the proposal of y arrives.
	s.dropOfFirstInstance("B", "", "view-state v2")
	s.dropOfFirstInstance("", "", "proposal v2 r1")
	s.dropOfFirstInstance("", "", "proposal v2 r3")
	// View 3 goes on without A, and takes up the stop of view 1.
	s.dropOfFirstInstance("A", "", "v3")
	s.dropOfFirstInstance("", "A", "v3")

	s.play("hand A x", "skip 20ms", "hand A y", "skip 20ms", "hand B p", "skip 20ms", "hand B q")
	s.play("await B committed 1", "await A committed 1", "skip 10ms")
}

// If the prepares of all decided y, A would execute it in a round in which the others skip it. Its
// checkpoints would then never match theirs, and without D nothing more would commit.
func TestAStopSkipsNoRoundThatTheFastPathDecided(t *testing.T) {
	eachFastRCC(t, func(s *script) {
		s.boot()
		s.skipAPreparedRound()
		s.requireOfB("in view 1, committed 1,")
		s.play("kill D", "undrop", "await B q=1", "start D", "settle")
	})
}

// fastRCC returns the variants of RCC whose instances have a fast path.
func fastRCC(t *testing.T) []consensus.Protocol {
	return []consensus.Protocol{named(t, "rcc-zyzzyva"), named(t, "rcc-sbft")}
}

// eachFastRCC gives the test four validators, not yet started, with two such instances.
func eachFastRCC(t *testing.T, test func(*script)) {
	eachOf(t, fastRCC(t), func(t *testing.T, protocol consensus.Protocol) {
		s := &script{t: t, instances: 2}
		s.prepare(protocol, []int{4})
		test(s)
	})
}
