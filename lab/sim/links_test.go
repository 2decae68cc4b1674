package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// onLinks starts a network whose members each have a line of so many Mbit/s.
func onLinks(t *testing.T, protocol consensus.Protocol, megabits int, latency time.Duration, sizes ...int) *script {
	s := &script{t: t}
	s.bootOnLinks(protocol, megabits, latency, sizes...)
	return s
}

func (s *script) bootOnLinks(protocol consensus.Protocol, megabits int, latency time.Duration, sizes ...int) {
	if protocol.Name == membership.Regional && len(sizes) == 1 {
		sizes = []int{sizes[0], 4}
	}
	s.prepare(protocol, sizes)
	s.w.trace.out = nil
	s.w.segmentBytes, s.w.net.latency = 8<<20, latency
	s.w.limitLinks(megabits * 1_000_000)
	s.boot()
	s.w.runFor(time.Second)
}

func TestALargeWriteOnSlowLinks(t *testing.T) {
	const largest = request.MaxSize - 4<<10
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for _, c := range []struct{ megabits, bytes, nodes int }{{10, 1e6, 4}, {2, largest, 4}, {30, largest, 4}, {100, largest, 7}, {2, 300e3, 7}} {
			w := onLinks(t, protocol, c.megabits, 10*time.Millisecond, c.nodes).w
			healthy := w.typicalLatency(w.procs)
			sentBefore := w.net.payloadBytes
			large := w.checkLargeWrite(w.procs[2], c.bytes, c.megabits*1e6, 0)
			copies := float64(w.net.payloadBytes-sentBefore) / float64(c.bytes)
			w.runFor(aftermath)
			w.checkLatency("after it", w.typicalLatency(w.procs), healthy)
			w.checkReplaced(0)
			if w.failure != nil {
				t.Errorf("%+v: %v", c, w.failure)
			}
			t.Logf("%+v: %v and %.1f copies", c, large.took, copies)
		}
	})
}

// Each member is narrow in turn: the primary, the one that is written to, and a bystander.
func TestOneNarrowLinkAmongWideOnesDeposesNobody(t *testing.T) {
	requireNobodyDeposedByANarrowLine(t, func(w *world) {
		w.checkLargeWrite(w.procs[1], 1e6, narrowLineRate, 0)
	})
}

// Each write takes a third of the grace on the narrow line, and the pause between them takes none.
func TestThePauseBetweenLargeWritesSpendsNoGrace(t *testing.T) {
	requireNobodyDeposedByANarrowLine(t, func(w *world) {
		w.checkLargeWrite(w.procs[1], 1e6, narrowLineRate, 0)
		w.runFor(20 * time.Second)
		w.checkLargeWrite(w.procs[1], 1e6, narrowLineRate, 0)
	})
}

// narrowLineRate is in bits a second.
const narrowLineRate = 5e6

// requireNobodyDeposedByANarrowLine makes the writes with the narrow line at each of three members in turn.
func requireNobodyDeposedByANarrowLine(t *testing.T, makeWrites func(*world)) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for narrow := range 3 {
			w := onLinks(t, protocol, 100, 10*time.Millisecond, 4).w
			w.procs[narrow].uplink = newUplink(w.procs[narrow], narrowLineRate)
			makeWrites(w)
			w.checkReplaced(0)
			if w.failure != nil {
				t.Errorf("%s is narrow: %v", w.procs[narrow].name, w.failure)
			}
		}
	})
}

func TestOverloadIsRefusedAndTheRestCommits(t *testing.T) {
	const span = 30 * time.Second
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for _, c := range []struct{ megabits, bytes int }{{2, 4e3}, {10, 100e3}} {
			w := onLinks(t, protocol, c.megabits, 10*time.Millisecond, 4).w
			// A proposer sends a copy to the three others, and under GeoBFT two to the other region.
			proposers, copies := 1, 3
			if w.first.Committee.Instances > 1 {
				proposers = 3 // all four propose, but writes must first get to one
			} else if protocol.Name == membership.Regional {
				proposers, copies = 2, 5
			}
			capacity := c.megabits * 1e6 / 8 * proposers / copies
			began := w.now
			writes := w.writeSteadily(w.procs, c.bytes, time.Duration(c.bytes)*time.Second/time.Duration(3*capacity), span)
			w.await(time.Minute, w.unfinished)
			w.checkReplaced(0)
			fixture.Must(t, w.failure)

			committed, refused := 0, 0
			for _, write := range writes {
				if end := write.began + write.took - began; write.refused {
					refused++
				} else if end > span/3 && end <= span {
					committed += write.bytes
				}
			}
			share := float64(committed) / (span * 2 / 3).Seconds() / float64(capacity)
			report := fmt.Sprintf("%+v: goodput is %.0f%% of the links', and %d of %d were refused", c, 100*share, refused, len(writes))
			if share < 0.6 || refused == 0 {
				t.Error(report)
			}
			t.Log(report, "; median", slices.DeleteFunc(writes, func(w *write) bool { return w.refused }).median())
		}
	})
}
