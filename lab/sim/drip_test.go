package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/pvp"
	"github.com/quorate-net/quorate/consensus/rcc"
	"github.com/quorate-net/quorate/membership/fixture"
)

// drippingNetwork has f validators that send their payloads at a part of the line's rate.
type drippingNetwork struct{ validators, megabits, percent int }

// Every validator has writers, so every link is busy and none is probed. The drips are fast enough
// to stop the timers.
func TestProposersThatDripLeaveHalfOfTheThroughput(t *testing.T) {
	networks := []drippingNetwork{{4, 10, 2}, {4, 10, 30}, {7, 2, 45}}
	if *everyAttack {
		networks = nil
		for _, percent := range []int{1, 5, 10, 20, 30, 45, 55, 70} {
			networks = append(networks, drippingNetwork{4, 2, percent}, drippingNetwork{4, 10, percent}, drippingNetwork{7, 10, percent})
		}
	}
	eachOf(t, []consensus.Protocol{rcc.Protocol, pvp.Protocol}, func(t *testing.T, protocol consensus.Protocol) {
		for _, network := range networks {
			t.Run(fmt.Sprintf("%+v", network), func(t *testing.T) { network.check(t, protocol) })
		}
	})
}

func (n drippingNetwork) check(t *testing.T, protocol consensus.Protocol) {
	const honestWriters, liarsWriters, span = 24, 6, 10 * time.Second
	w := onLinks(t, protocol, n.megabits, 10*time.Millisecond, n.validators).w
	f := (n.validators - 1) / 3
	liars, honest := w.procs[:f], w.procs[f:]
	valueBytes := min(2*n.megabits, 16) << 10
	writes := w.keepWriting(honest, honestWriters, valueBytes)
	w.keepWriting(liars, liarsWriters, valueBytes)
	measureAfter := func(wait time.Duration) load {
		w.runFor(wait + span)
		return writes.committedSince(w.now - span)
	}

	healthy := measureAfter(3 * time.Second)
	w.corrupt(liars, []trick{dripPayloads}, honest[:1])
	for _, p := range liars {
		p.liar.dripRate = n.megabits * 1e6 * n.percent / 100
	}
	w.runFor(max(recoveryTime, recoveryWrites*healthy.median()))

	// These spans include the liars' second chance.
	for range 3 {
		attacked := measureAfter(0)
		if 2*len(attacked) < len(healthy) {
			t.Errorf("%d writes in the span up to %v, against %d before the attack", len(attacked), w.now, len(healthy))
		}
	}
	fixture.Must(t, w.failure)
}
