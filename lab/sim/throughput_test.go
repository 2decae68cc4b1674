package sim

import (
	"cmp"
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

var everyAttack = flag.Bool("attacks", false, "measure throughput under every slow trick, and not just under one")

// slowAttack is one way for the first validator to be slow. Without a trick, it has a slow disk.
type slowAttack struct {
	trick
	delay    time.Duration
	megabits int
}

var slowAttacks = []slowAttack{
	{trick: dripPayloads, megabits: 4},
	{trick: dripPayloads, megabits: 6},
	{trick: dripPayloads},
	{trick: sendLate, delay: 900 * time.Millisecond},
	{trick: sendLate, delay: 100 * time.Millisecond},
	{trick: sitOnRequests, delay: 800 * time.Millisecond},
	{trick: neverPropose},
	{trick: dark},
	{trick: dripShares, delay: 900 * time.Millisecond},
	{trick: misreport},
	{delay: 300 * time.Millisecond},
}

func (a slowAttack) String() string {
	return fmt.Sprintf("%s (%v, %d Mbit/s)", cmp.Or(a.trick, "slow-disk"), a.delay, a.megabits)
}

func (a slowAttack) begin(w *world) {
	attacker := w.procs[0]
	if a.trick == "" {
		attacker.fsyncTime = a.delay
		return
	}
	w.corrupt([]*process{attacker}, []trick{a.trick}, w.procs[1:2])
	attacker.liar.delay, attacker.liar.dripRate = a.delay, a.megabits*1e6
}

const throughputSpan = 10 * time.Second

// measureAfter returns the writes that commit in the span that follows a wait.
func (w *world) measureAfter(wait time.Duration, writes *load) load {
	w.runFor(wait + throughputSpan)
	return writes.committedSince(w.now - throughputSpan)
}

// The writers keep the links full, so the attacker's delays hide among honest transfers.
func TestASlowMemberLeavesHalfOfTheThroughput(t *testing.T) {
	const megabits, writers, valueBytes = 10, 24, 16 << 10
	attacks := slowAttacks[:1]
	if *everyAttack {
		attacks = slowAttacks
	}
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for _, attack := range attacks {
			if attack.trick == dripShares && protocol.Name != membership.Regional {
				continue
			}
			w := onLinks(t, protocol, megabits, 10*time.Millisecond, 4).w
			writes := w.keepWriting(w.procs[1:], writers, valueBytes)
			healthy := w.measureAfter(3*time.Second, writes)
			attack.begin(w)
			attacked := w.measureAfter(recoveryTime, writes)
			fixture.Must(t, w.failure)

			perSecond := func(committed load) float64 { return float64(len(committed)) / throughputSpan.Seconds() }
			report := fmt.Sprintf("%v: %.0f writes a second in %v, then %.0f in %v", attack,
				perSecond(healthy), healthy.median().Round(time.Millisecond), perSecond(attacked), attacked.median().Round(time.Millisecond))
			if 2*len(attacked) < len(healthy) || attacked.median() > slowdown*healthy.median()+latencySlack {
				t.Error("FAILED " + report)
				continue
			}
			t.Log(report)
		}
	})
}
