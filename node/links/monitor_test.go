package links

import (
	"fmt"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/p2p"
)

const (
	timeout = time.Second
	tick    = 10 * time.Millisecond
	// hops makes the timeout ten times a hop.
	hops = 5
)

// rig is the monitor of one validator of four.
type rig struct {
	*Monitor
	now     time.Time
	peers   []Peer
	traffic map[peer.ID]p2p.Traffic
}

func newRig() *rig {
	r := &rig{now: time.Unix(1_700_000_000, 0), traffic: map[peer.ID]p2p.Traffic{}}
	for i := range 3 {
		r.peers = append(r.peers, Peer{ID: peer.ID(fmt.Sprint(i)), Link: new(Link), Seat: i})
	}
	r.Monitor = NewMonitor(timeout, func(id peer.ID) p2p.Traffic { return r.traffic[id] })
	r.Arrange(Layout{Peers: r.peers, Faults: []int{1}, Hops: hops})
	r.Observe(r.now)
	return r
}

// exchange has each peer echo a report after its round trip, and add its claims.
func (r *rig) exchange(roundTrips [3]time.Duration, claims [3]Report) {
	r.now = r.now.Add(time.Minute)
	for i, p := range r.peers {
		claims[i].Echo = r.ReportFor(r.now.Add(-roundTrips[i]), p.Link).Stamp
		r.OnReport(r.now, p.Link, claims[i])
	}
	r.Observe(r.now)
}

// receive has the first peer send at a rate, and returns how much of the span that excuses.
func (r *rig) receive(bytesPerSecond int, span time.Duration, eachTick func()) (timeouts, slowness time.Duration) {
	stall, id := r.StartStopwatch(r.now), r.peers[0].ID

	for end := r.now.Add(span); r.now.Before(end); eachTick() {
		traffic := r.traffic[id]
		traffic.In.Bytes += uint64(bytesPerSecond / int(time.Second/tick))
		traffic.In.Busy += tick
		r.traffic[id] = traffic

		r.now = r.now.Add(tick)
		r.Observe(r.now)
	}
	return span - r.Waited(r.now, stall), span - r.Idled(r.now, stall)
}

// answerProbes answers a due probe as a link of the rate would.
func (r *rig) answerProbes(bytesPerSecond int64) func() {
	return func() {
		to, probe, due := r.NextProbe(r.now)
		for _, p := range r.peers {
			if due && p.ID == to {
				r.OnProbeAnswer(r.now.Add(timeFor(int64(probe.AnswerPadding), bytesPerSecond)), p.Link, probe.Answer())
			}
		}
	}
}

func TestTheTimeoutFollowsAQuorumsLinks(t *testing.T) {
	const near, far = 2 * time.Millisecond, 2 * time.Second
	boast := Report{Hop: time.Hour, Turn: time.Hour}

	for what, c := range map[string]struct {
		roundTrips [3]time.Duration
		claims     [3]Report
		want       time.Duration
	}{
		"all are near":             {roundTrips: [3]time.Duration{near, near, near}, want: timeout},
		"one is far":               {roundTrips: [3]time.Duration{near, near, far}, want: timeout},
		"two are far":              {roundTrips: [3]time.Duration{near, far, far}, want: 10 * far / 2},
		"one claims to be slow":    {[3]time.Duration{near, near, near}, [3]Report{boast}, timeout},
		"all claim to be too slow": {[3]time.Duration{near, near, near}, [3]Report{boast, boast, boast}, 10 * mostHopTimeouts * timeout},
	} {
		r := newRig()
		r.uptime(r.now)
		r.exchange(c.roundTrips, c.claims)

		if r.Timeout != c.want {
			t.Errorf("%s: the timeout is %v, not %v", what, r.Timeout, c.want)
		}
	}
}

func TestATransferExcusesAWaitWithinBounds(t *testing.T) {
	const span = 5 * time.Minute

	for what, c := range map[string]struct {
		rate, othersRate int
		useful           bool
		least, most      time.Duration
	}{
		"useful bytes, as fast as the other links": {100e3, 100e3, true, span - time.Second, span},
		"junk, as fast as the other links":         {1e6, 1e6, false, 8 * time.Second, 45 * time.Second},
		"useful bytes, dripped":                    {10e3, 12e6, true, 15 * time.Second, 45 * time.Second},
		"next to nothing":                          {100, 100e3, true, 0, 10 * time.Second},
	} {
		r := newRig()
		probes := r.answerProbes(int64(c.othersRate))

		excused, _ := r.receive(c.rate, span, func() {
			probes()
			if c.useful {
				r.Committed(c.rate / int(time.Second/tick))
			}
		})
		if excused < c.least || excused > c.most {
			t.Errorf("%s: %v of %v are excused", what, excused, span)
		}
	}
}

func TestADripExcusesNoSlowness(t *testing.T) {
	r := newRig()
	r.receive(10e3, 5*time.Second, r.answerProbes(12e6))

	timeouts, slowness := r.receive(10e3, 5*time.Second, func() {})
	if timeouts < 4*time.Second || slowness > time.Second {
		t.Errorf("of 5 s, %v do not count towards a timeout, and %v not towards slowness", timeouts, slowness)
	}
}

func TestAnAnnouncementCountsOnlyWhileBytesCome(t *testing.T) {
	r, id := newRig(), sig.Hash{1}
	r.peers[0].Link.Expect(r.now, id)
	if !r.Announced(r.now, id) || r.Arriving(r.now, id) {
		t.Error("at first it should be announced, and not arriving")
	}

	r.receive(1e6, time.Second, func() {})
	if !r.Arriving(r.now, id) {
		t.Error("it is not arriving while bytes come")
	}

	r.now = r.now.Add(2 * time.Second)
	r.Observe(r.now)
	if r.Announced(r.now, id) || r.Expecting() {
		t.Error("it is still expected on a silent link")
	}
}

func TestSmallFramesDoNotHideThatAPayloadIsLost(t *testing.T) {
	r, id := newRig(), sig.Hash{1}
	sender := r.peers[0]
	sender.Link.Expect(r.now, id)

	r.receive(leastRate, time.Minute, func() {})
	if !sender.Link.StillSending(id) {
		t.Fatal("it is given up behind a long transfer")
	}

	for range 10 * time.Second / tick {
		traffic := r.traffic[sender.ID]
		traffic.In.Bytes += 100
		r.traffic[sender.ID] = traffic
		r.now = r.now.Add(tick)
		r.Observe(r.now)
	}
	if sender.Link.StillSending(id) {
		t.Error("it is still expected on a link that has had room for it")
	}
}

func TestAnnouncementsAreBounded(t *testing.T) {
	var l Link
	for i := range 4 * mostExpected {
		l.Expect(time.Time{}, sig.Hash{byte(i), byte(i >> 8)})
	}

	if len(l.expected) != mostExpected {
		t.Errorf("%d are kept", len(l.expected))
	}
}

func FuzzReport(f *testing.F) {
	f.Add(codec.Encode(Report{Stamp: 1e9, Echo: 1e3, Held: 1e15, Hop: 1e17, Turn: 1e17, Reception: Fair}))

	f.Fuzz(func(t *testing.T, data []byte) {
		report, err := codec.Decode(data, ReadReport)
		if err != nil {
			return
		}

		r := newRig()
		r.exchange([3]time.Duration{}, [3]Report{})
		r.OnReport(r.now, r.peers[0].Link, report)
		r.Observe(r.now.Add(time.Second))

		if r.Timeout != timeout || r.Busy != 0 {
			t.Errorf("one member has moved the timeout to %v, and excused %v", r.Timeout, r.Busy)
		}
	})
}
