package sim

import (
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/pbft"
	"github.com/quorate-net/quorate/consensus/poe"
	"github.com/quorate-net/quorate/consensus/pvp"
	"github.com/quorate-net/quorate/consensus/rcc"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/membership/fixture"
)

// These are on virtual time, so they give the same figures on any machine.

func measure(t *testing.T, s Setup) Measurement {
	t.Helper()
	m, err := Measure(s)
	fixture.Must(t, err)
	if m.OpsPerSec == 0 {
		t.Fatalf("%s ordered nothing", s.Protocol.Name)
	}
	return m
}

func TestConcurrencyLiftsTheLimitOfOneUplink(t *testing.T) {
	const uplink = 100e6
	run := func(p consensus.Protocol, pending int) float64 {
		m := measure(t, Setup{Protocol: p, Nodes: 16, Uplink: uplink, Ops: 400, Pending: pending, WarmUp: time.Second, Duration: 1500 * time.Millisecond})
		t.Logf("%s: %.0f operations/s, median %v", p.Name, m.OpsPerSec, m.Median)
		return m.OpsPerSec
	}
	// PBFT must be at its ceiling, or the comparison would flatter the others.
	one, ceiling := run(pbft.Protocol, 16), uplink/8/15/opBytes
	if one < 0.85*ceiling || one > 1.1*ceiling {
		t.Errorf("pbft orders %.0f operations/s, and its uplink allows %.0f", one, ceiling)
	}
	for _, p := range []consensus.Protocol{rcc.Protocol, pvp.Protocol} {
		if many := run(p, 256); many < 4*one {
			t.Errorf("%s orders only %.1f times what pbft does", p.Name, many/one)
		}
	}
}

func TestLinearPoEStaysLinearOnSlowLinks(t *testing.T) {
	const n = 16
	m := measure(t, Setup{Protocol: poe.Linear, Nodes: n, Delay: 65 * time.Millisecond, Ops: 1, Pending: 1, WarmUp: time.Second, Duration: 8 * time.Second})
	if m.Messages > 6*(n-1) {
		t.Errorf("%.0f messages for each decision", m.Messages)
	}
}

func TestLinearPoESendsALinearNumberOfMessages(t *testing.T) {
	for _, n := range []int{4, 16, 64} {
		count := func(p consensus.Protocol) float64 {
			return measure(t, Setup{Protocol: p, Nodes: n, Ops: 1, Pending: 1, WarmUp: 50 * time.Millisecond, Duration: 150 * time.Millisecond}).Messages
		}
		linear, square, peers := count(poe.Linear), count(poe.Protocol), float64(n-1)
		t.Logf("n=%d: %.0f messages for each decision, against %.0f", n, linear, square)
		// Five phases of one to all or all to one, against two of all to all.
		if linear < 4.5*peers || linear > 5.5*peers || square < 1.8*peers*float64(n) {
			t.Errorf("n=%d: poe-linear sends %.0f messages for each decision, and poe %.0f", n, linear, square)
		}
	}
}

// A validator that misses the fast path gets each certificate twice. If both copies cost a pairing, it
// would stay behind, and every later round would take the slow path.
func TestAnAggregateCostsOnePairing(t *testing.T) {
	certificate := &frame{checks: checks{cost: OurCosts.BLSVerify, aggregates: []sig.BLSSignature{{1}}}}
	another := &frame{checks: checks{cost: OurCosts.BLSVerify, aggregates: []sig.BLSSignature{{2}}}}
	for name, second := range map[string]struct {
		frame   *frame
		arrives time.Duration
		pairs   bool
	}{
		"a copy after the first check":  {certificate, time.Second, false},
		"a copy during the first check": {certificate, time.Millisecond, true},
		"another aggregate":             {another, time.Second, true},
	} {
		m := newMachine(&Setup{Cores: 16, Costs: OurCosts}, false)
		m.takeIn(0, certificate)
		took := m.takeIn(second.arrives, second.frame) - second.arrives
		if paired := took >= OurCosts.BLSVerify; paired != second.pairs {
			t.Errorf("%s took %v", name, took)
		}
	}
}
