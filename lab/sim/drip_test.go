package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/geobft"
	"github.com/quorate-net/quorate/consensus/hotstuff"
	"github.com/quorate-net/quorate/consensus/pvp"
	"github.com/quorate-net/quorate/consensus/rcc"
	"github.com/quorate-net/quorate/membership/fixture"
)

// drippingNetwork has f validators that send their payloads at a percentage of the line's rate.
// They have so many writers of their own.
type drippingNetwork struct{ validators, megabits, percent, liarsWriters int }

// Every validator has writers, so every link is busy and none is probed. The drips are fast enough
// to stop the timers.
func TestProposersThatDripLeaveHalfOfTheThroughput(t *testing.T) {
	networks := []drippingNetwork{{4, 10, 1, 6}, {4, 10, 2, 6}, {4, 10, 30, 6}}
	if *everyAttack {
		networks = nil
		for _, percent := range []int{1, 5, 10, 20, 30, 45, 55, 70} {
			networks = append(networks,
				drippingNetwork{4, 2, percent, 6}, drippingNetwork{4, 10, percent, 6}, drippingNetwork{7, 10, percent, 6})
		}
	}
	eachOf(t, []consensus.Protocol{rcc.Protocol, pvp.Protocol}, func(t *testing.T, protocol consensus.Protocol) {
		for _, network := range networks {
			t.Run(fmt.Sprintf("%+v", network), func(t *testing.T) { network.check(t, protocol) })
		}
	})
}

func TestASkippedLeaderDoesNotFillItsLineWithOrphans(t *testing.T) {
	drippingNetwork{validators: 7, megabits: 2, percent: 45, liarsWriters: 6}.check(t, pvp.Protocol)
}

func TestAStallDoesNotMakeRCCsPrimariesPassThemselvesOver(t *testing.T) {
	drippingNetwork{validators: 7, megabits: 2, percent: 10, liarsWriters: 6}.check(t, rcc.Protocol)
}

func TestTheOtherRegionsPayloadsDoNotHideAPrimaryThatDrips(t *testing.T) {
	drippingNetwork{validators: 7, megabits: 10, percent: 40}.check(t, geobft.Protocol)
}

// With one chain, the liar drips only in its own views, and so would take long to spend the grace.
func TestALeaderThatDripsUntilItsViewTimesOutIsSkipped(t *testing.T) {
	w := onLinks(t, hotstuff.Protocol, 100, time.Millisecond, 4).w
	through := []*process{w.procs[1], w.procs[3]}
	requireRecovery(t, w, through, 8<<10, 200*time.Millisecond, func() {
		w.corrupt(w.procs[:1], []trick{dripPayloads}, w.procs[1:2])
	})
}

func (n drippingNetwork) check(t *testing.T, protocol consensus.Protocol) {
	const honestWriters = 24
	w := onLinks(t, protocol, n.megabits, 10*time.Millisecond, n.validators).w
	f := (n.validators - 1) / 3
	liars, honest := w.procs[:f], w.procs[f:]
	valueBytes := min(2*n.megabits, 16) << 10
	writes := w.keepWriting(honest, honestWriters, valueBytes)
	w.keepWriting(liars, n.liarsWriters, valueBytes)

	healthy := w.measureAfter(3*time.Second, writes)
	w.corrupt(liars, []trick{dripPayloads}, honest[:1])
	for _, p := range liars {
		p.liar.dripRate = n.megabits * 1e6 * n.percent / 100
	}
	w.runFor(max(recoveryTime, recoveryWrites*healthy.median()))

	// These spans include the liars' second chance.
	for range 3 {
		attacked := w.measureAfter(0, writes)
		if 2*len(attacked) < len(healthy) {
			t.Errorf("%d writes in the span up to %v, against %d before the attack", len(attacked), w.now, len(healthy))
		}
	}
	fixture.Must(t, w.failure)
}

// A validator that passes a request on has its whole line for that, and so shows a higher rate than a proposer.
func TestNoHonestProposerIsTakenToDrip(t *testing.T) {
	for _, c := range []struct {
		protocol                                    consensus.Protocol
		validators, instances, megabits, valueBytes int
	}{
		{pvp.Protocol, 4, 4, 2, 60_000},
		{pvp.Protocol, 4, 2, 2, 60_000},
		{rcc.Protocol, 4, 2, 2, 16_000},
		{rcc.Protocol, 7, 2, 5, 16_000},
	} {
		s := &script{t: t, instances: c.instances}
		s.bootOnLinks(c.protocol, c.megabits, 10*time.Millisecond, c.validators)
		w := s.w
		w.keepWriting(w.procs, 6*c.validators, c.valueBytes)
		for w.now < 30*time.Second && w.failure == nil {
			w.runFor(time.Second)
			for _, p := range w.procs {
				if slow := p.status().Slow; slow.Len() > 0 {
					w.failf("%s avoids %s", p.name, w.procs[slow.Nth(0)].name)
				}
			}
		}
		if w.failure != nil {
			t.Errorf("%s with %d validators and %d instances: %v", c.protocol.Name, c.validators, c.instances, w.failure)
		}
	}
}
