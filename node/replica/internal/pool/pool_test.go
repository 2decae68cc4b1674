package pool

import (
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
)

func TestARepeatedRequestIsQueuedOnceForItsSender(t *testing.T) {
	p, sender := New(0), peer.ID("A")
	e := p.Add(&request.Request{}, sender)
	p.AlsoFrom(e, sender)
	p.AlsoFrom(e, sender)
	if len(e.sources) != 1 {
		t.Errorf("it has %d sources", len(e.sources))
	}
}

// Timeouts grow while there is no quorum. A request that they kept at the gate past the end of its
// call would be reported as pending, and then dropped with nobody to tell.
func TestARefusalDoesNotWaitForLongTimeouts(t *testing.T) {
	p, now := New(0), time.Unix(1000, 0)
	for id := range byte(2) {
		req := &request.Request{ID: sig.Hash{id}, Raw: make([]byte, request.MaxSize)}
		p.Arrive(now, p.Add(req, "self"), true)
	}
	now = now.Add(LongestHold)
	congested := Links{Timeout: time.Minute, QuietSince: now, RoundTrip: func() time.Duration { return time.Second }}
	refused := 0
	for e, overloaded := range p.DueAtGates(now, congested) {
		if overloaded {
			refused++
		}
		p.Remove(e)
	}
	if refused != 1 {
		t.Errorf("%d requests were refused, want the second one", refused)
	}
}
