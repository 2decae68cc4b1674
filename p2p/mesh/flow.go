package mesh

import (
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/p2p"
)

// flowCounter counts the payloads in one direction of a link. It is safe for concurrent use.
type flowCounter struct {
	mu    sync.Mutex
	total p2p.Flow
	// busySince is zero unless bytes are waiting for the link.
	busySince time.Time
}

func (c *flowCounter) add(bytes int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.total.Bytes += uint64(bytes)
}

func (c *flowCounter) setBusy(busy bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch wasBusy := !c.busySince.IsZero(); {
	case busy && !wasBusy:
		c.busySince = time.Now()
	case wasBusy && !busy:
		c.total.Busy += time.Since(c.busySince)
		c.busySince = time.Time{}
	}
}

func (c *flowCounter) read() p2p.Flow {
	c.mu.Lock()
	defer c.mu.Unlock()
	flow := c.total
	if !c.busySince.IsZero() {
		flow.Busy += time.Since(c.busySince)
	}
	return flow
}

// Traffic returns the counters of the link to a member.
func (n *Network) Traffic(member peer.ID) p2p.Traffic {
	l := n.link(member)
	if l == nil {
		return p2p.Traffic{}
	}
	return p2p.Traffic{In: l.in.read(), Out: l.out.read(), CatchUp: l.catchUp.read().Bytes, FirstWire: l.firstWire.Load()}
}
