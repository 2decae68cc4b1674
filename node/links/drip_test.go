package links

import (
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
)

// sender is a peer that sends at a rate, in one of every so many ticks.
type sender struct{ bytesPerSecond, everyTicks int }

var silent = sender{0, 1}

// receiveFromAll has each peer send, and commits all that comes.
func (r *rig) receiveFromAll(senders [3]sender, span time.Duration) {
	for step := range int(span / tick) {
		for i, s := range senders {
			if s == silent || step%s.everyTicks != 0 {
				continue
			}
			bytes := s.bytesPerSecond / int(time.Second/tick)
			traffic := r.traffic[r.peers[i].ID]
			traffic.In.Bytes += uint64(bytes)
			traffic.In.Busy += tick
			r.traffic[r.peers[i].ID] = traffic
			r.Committed(bytes)
		}
		r.now = r.now.Add(tick)
		r.Observe(r.now)
	}
}

func TestADripIsFoundAmongBusyLinks(t *testing.T) {
	proposer := sender{400e3, 2}
	for what, c := range map[string]struct {
		senders  [3]sender
		dripping bool
	}{
		"a third of the others' rate":         {[3]sender{{130e3, 1}, proposer, proposer}, true},
		"two thirds of it":                    {[3]sender{{270e3, 1}, proposer, proposer}, false},
		"a third, but seldom":                 {[3]sender{{130e3, 10}, proposer, proposer}, false},
		"only one, who may lie, is faster":    {[3]sender{{130e3, 1}, {130e3, 1}, {4e6, 1}}, false},
		"the others only pass requests on":    {[3]sender{{400e3, 1}, {1200e3, 10}, {1200e3, 10}}, false},
		"far below even what those could do":  {[3]sender{{50e3, 1}, {1200e3, 50}, {1200e3, 50}}, true},
		"the others have shown no rate":       {[3]sender{{10e3, 1}, silent, silent}, false},
		"slower, but as fast as is ever fair": {[3]sender{{3e6, 1}, {12e6, 1}, {12e6, 1}}, false},
	} {
		r := newRig()
		r.receiveFromAll(c.senders, 5*time.Second)

		if r.Dripping.Has(0) != c.dripping || r.Dripping.Has(1) || r.Dripping.Has(2) {
			t.Errorf("%s: the seats %b are dripping", what, r.Dripping[0])
		}
	}
}

func TestRelaysAreNoYardstickForAProposer(t *testing.T) {
	r := newRig()
	var relays consensus.Seats
	relays.Add(1)
	relays.Add(2)
	r.NoteRelays(relays)

	relay := sender{1200e3, 4}
	r.receiveFromAll([3]sender{{400e3, 1}, relay, relay}, 5*time.Second)
	if r.Dripping.Has(0) {
		t.Error("a proposer that fills its line is dripping")
	}
}

func TestAShortfallThatPassesIsNoDrip(t *testing.T) {
	r := newRig()
	proposer, relay := sender{400e3, 1}, sender{1200e3, 1}
	r.receiveFromAll([3]sender{proposer, proposer, proposer}, 5*time.Second)
	for range 10 {
		r.receiveFromAll([3]sender{proposer, relay, relay}, 1500*time.Millisecond)
		found := !r.peers[0].Link.shortfall.since.IsZero()
		if !found || r.Dripping.Has(0) {
			t.Fatalf("the shortfall is found: %v, and is taken for a drip: %v", found, r.Dripping.Has(0))
		}
		r.receiveFromAll([3]sender{proposer, proposer, proposer}, 8*time.Second)
		if r.Dripping.Has(0) {
			t.Fatal("it is dripping, at the rate of the others")
		}
	}
}

func TestADripThatStarvesTheOthersSpendsTheGrace(t *testing.T) {
	r := newRig()
	drip, proposer := sender{40e3, 1}, sender{400e3, 2}
	r.receiveFromAll([3]sender{drip, proposer, proposer}, 3*time.Second)
	if r.PastGrace.Has(0) {
		t.Error("the grace is spent at once")
	}

	wait := r.StartStopwatch(r.now)
	r.receiveFromAll([3]sender{drip, silent, silent}, 28*time.Second)
	if !r.Dripping.Has(0) || !r.PastGrace.Has(0) {
		t.Errorf("dripping is %v, and the grace spent %v", r.Dripping.Has(0), r.PastGrace.Has(0))
	}
	if excused := wait.Elapsed(r.now) - r.IdledBy(0, r.now, wait); excused != 0 {
		t.Errorf("%v of the wait for it are excused", excused)
	}

	r.receiveFromAll([3]sender{proposer, proposer, proposer}, 5*time.Second)
	if r.Dripping.Has(0) {
		t.Error("it is still dripping, at the rate of the others")
	}
}

func TestOnlyTheTimeInUseCountsAgainstADripsGrace(t *testing.T) {
	r := newRig()
	drip, proposer := sender{130e3, 1}, sender{400e3, 2}
	dripAfterAPause := func() {
		r.receiveFromAll([3]sender{silent, proposer, proposer}, 20*time.Second)
		r.receiveFromAll([3]sender{drip, proposer, proposer}, 6*time.Second)
	}

	dripAfterAPause()
	dripAfterAPause()
	if !r.Dripping.Has(0) || r.PastGrace.Has(0) {
		t.Errorf("after 12 s of it, dripping is %v, and the grace spent %v", r.Dripping.Has(0), r.PastGrace.Has(0))
	}

	dripAfterAPause()
	dripAfterAPause()
	if !r.PastGrace.Has(0) {
		t.Error("the pauses have renewed the grace")
	}
}

func TestBurstsAtFullRateDoNotRenewADripsGrace(t *testing.T) {
	r := newRig()
	drip, proposer := sender{40e3, 1}, sender{400e3, 1}
	for range 6 {
		r.receiveFromAll([3]sender{proposer, proposer, proposer}, 5*time.Second)
		if r.Dripping.Has(0) {
			t.Fatal("it is dripping, at the rate of the others")
		}
		r.receiveFromAll([3]sender{drip, proposer, proposer}, 6*time.Second)
	}
	if !r.PastGrace.Has(0) {
		t.Error("the bursts have renewed the grace")
	}
}

func TestALongDripIsForgivenWhenTheGraceHasRefilled(t *testing.T) {
	r := newRig()
	drip, proposer := sender{130e3, 1}, sender{400e3, 1}
	r.receiveFromAll([3]sender{drip, proposer, proposer}, 2*time.Minute)
	r.receiveFromAll([3]sender{proposer, proposer, proposer}, 5*time.Minute)

	r.receiveFromAll([3]sender{drip, proposer, proposer}, 10*time.Second)
	if !r.Dripping.Has(0) || r.PastGrace.Has(0) {
		t.Errorf("dripping is %v, and the grace spent %v", r.Dripping.Has(0), r.PastGrace.Has(0))
	}
}
