package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/consensus/rcc"
	"github.com/quorate-net/quorate/membership/fixture"
)

// withInstances starts a network in which a concurrent protocol has few instances. One primary then
// carries much of the load, and most validators have no instance of their own.
func withInstances(t *testing.T, protocol consensus.Protocol, instances, validators int, latency time.Duration) *world {
	s := &script{t: t, instances: instances}
	s.bootOnLinks(protocol, 100, latency, validators)
	return s.w
}

// All writes go through the victim, so that the others' prompt ones cannot hide its late ones. Its
// seat matters wherever the validators take turns.
func TestAValidatorInTheDarkKeepsUp(t *testing.T) {
	eachOf(t, protocols.All, func(t *testing.T, protocol consensus.Protocol) {
		for _, c := range []struct{ validators, liars, victim int }{{4, 1, 1}, {4, 1, 2}, {4, 1, 3}, {7, 2, 3}} {
			t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
				w := withInstances(t, protocol, 2, c.validators, time.Millisecond)
				victim := w.procs[c.victim : c.victim+1]
				healthy := w.typicalLatency(victim)
				w.corrupt(w.procs[:c.liars], []trick{dark}, victim)
				w.checkLatency("in the dark", w.sampleWrites(victim, 400*time.Millisecond, 2*shortSample).median(), healthy)
				fixture.Must(t, w.failure)
			})
		}
	})
}

// Each of the seven honest validators writes only every two seconds.
func TestSeveralSlowPrimariesInARowAreSoonReplaced(t *testing.T) {
	const validators, liars = 10, 3
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		w := withInstances(t, protocol, 1, validators, 60*time.Millisecond)
		requireRecovery(t, w, w.procs[liars:], smallWrite, 330*time.Millisecond, func() {
			w.corrupt(w.procs[:liars], []trick{sitOnRequests}, nil)
		})
	})
}

// A slow backup makes an honest collector wait for the fast path, and must not get it stopped.
func TestOnlyASlowCollectorIsStopped(t *testing.T) {
	eachOf(t, fastRCC(t), func(t *testing.T, protocol consensus.Protocol) {
		for _, c := range []struct{ instances, slow, stops int }{{1, 0, 1}, {2, 0, 1}, {1, 3, 0}, {2, 3, 0}} {
			t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
				w := withInstances(t, protocol, c.instances, 4, 10*time.Millisecond)
				w.net.jitter = w.net.latency
				w.runFor(3 * time.Second)
				w.procs[c.slow].fsyncTime = 100 * time.Millisecond
				w.writeSteadily(w.procs[2:3], smallWrite, writeGap, 15*time.Second)
				fixture.Must(t, w.failure)
				if stops := int(w.procs[2].status().View); stops != c.stops {
					t.Errorf("%d instances were stopped, want %d", stops, c.stops)
				}
			})
		}
	})
}

// The primary sends each prepared certificate on time, and leaves the commit to the others' resending.
func TestACollectorThatHoldsBackItsCommitsIsStopped(t *testing.T) {
	eachOf(t, fastRCC(t), func(t *testing.T, protocol consensus.Protocol) {
		w := withInstances(t, protocol, 1, 4, 10*time.Millisecond)
		isVote := func(f *frame) bool { return f.kind == "prepare" || f.aggregates() }
		requireRecovery(t, w, w.procs[1:3], smallWrite, 200*time.Millisecond, func() {
			w.net.blocks = []*block{
				{from: []string{"D"}, to: []string{"A"}, only: isVote},
				{from: []string{"A"}, kinds: []string{"certificate"}, containing: "commit"},
			}
		})
		if stops := w.procs[2].status().View; stops != 1 {
			t.Errorf("there were %d stops", stops)
		}
	})
}

// The leader of the stop is also the next primary. If it collects the votes, it is the first to know
// of the stop, and has said all that it has to say before the others begin to listen for it.
func TestAPrimaryWithNothingToSayIsNotTakenForDead(t *testing.T) {
	eachOf(t, append(fastRCC(t), rcc.Protocol), func(t *testing.T, protocol consensus.Protocol) {
		for _, validators := range []int{4, 6} {
			s := &script{t: t, instances: 1}
			s.prepare(protocol, []int{validators})
			s.boot()
			// A dies with its proposal out. The stop then finishes the only write, and leaves nothing to propose.
			s.w.write(s.w.procs[2], smallWrite)
			s.w.runFor(1500 * time.Microsecond)
			s.play("kill A")
			s.w.runFor(10 * time.Second)
			fixture.Must(t, s.w.failure)
			if stops := s.w.procs[2].status().View; stops != 1 {
				t.Errorf("among %d validators, there were %d stops", validators, stops)
			}
		}
	})
}
