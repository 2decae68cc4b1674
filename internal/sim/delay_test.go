package sim

import (
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/fixture"
)

// A message takes longer than the timeout, so no view gets through without back-off.
func TestWritesCommitOnLinksSlowerThanTheTimeout(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		s := stage(t, protocol, 4)
		s.w.net.latency = 2 * timeout
		for range 3 {
			s.play("hand C x")
			s.w.await(10*time.Minute, s.w.unfinished)
			fixture.Must(t, s.w.failure)
		}
	})
}
