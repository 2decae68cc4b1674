package sim

import (
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/membership/fixture"
)

// The links get slow at once, so the first write meets timeouts that know nothing of it.
func TestTheTimeoutSettlesOnWhatTheLinksNeed(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for _, latency := range []time.Duration{timeout / 2, 2 * timeout, 9 * timeout, 16 * timeout} {
			w := onLinks(t, protocol, 100, time.Millisecond, 4).w
			w.net.latency = latency
			var settled int
			for i := range 4 {
				write := w.write(w.procs[2], smallWrite)
				w.awaitWrite(write, 40*latency)
				if write.took == 0 {
					t.Fatalf("at %v one way, write %d does not commit: %v", latency, i, w.failure)
				}
				if i == 0 {
					settled = w.replacedProposers()
				}
			}
			if replaced := w.replacedProposers(); replaced > settled {
				t.Errorf("at %v one way, %d proposers are replaced after the first write", latency, replaced-settled)
			}
		}
	})
}

// Heartbeats are prompt, so only back-off can find the timeout that the protocol's messages need.
func TestWritesCommitWhenOnlyTheEnginesMessagesAreSlow(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		s := stage(t, protocol, 4)
		w := s.w
		w.net.tap = func(from, to *process, f *frame) {
			if f.engineMessage() != nil {
				w.after(2*timeout, func() { to.receive(from, f) })
			}
		}
		w.net.blocks = []*block{{only: func(f *frame) bool { return f.engineMessage() != nil }}}
		for range 3 {
			s.play("hand C x")
			w.await(10*time.Minute, w.unfinished)
			fixture.Must(t, w.failure)
		}
	})
}

func TestJitterDeposesNobody(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for _, jitter := range []time.Duration{30 * time.Millisecond, 200 * time.Millisecond} {
			w := onLinks(t, protocol, 100, time.Millisecond, 4).w
			w.net.jitter = jitter
			w.runFor(2 * time.Second)
			w.writeSteadily(w.procs, smallWrite, 100*time.Millisecond, 40*time.Second)
			w.checkReplaced(0)
			if w.failure != nil {
				t.Errorf("with a jitter of %v: %v", jitter, w.failure)
			}
		}
	})
}
