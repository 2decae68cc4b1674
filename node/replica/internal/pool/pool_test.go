package pool

import (
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/request"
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
