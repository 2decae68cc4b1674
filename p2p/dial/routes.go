package dial

import (
	"context"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/p2p/internal/wire"
)

const (
	quicDelay  = time.Second
	relayDelay = 500 * time.Millisecond
	// After a refusal on TCP, the other ways get afterRefusal. Every patientDials-th dial gives them all
	// the time that a long link needs.
	afterRefusal = 700 * time.Millisecond
	patientDials = 4
	// directRetry is how often a session through a relay looks for a direct way.
	directRetry = 15 * time.Second
)

func (d *Dialer) plan(node peer.AddrInfo) wire.Plan {
	d.mu.Lock()
	defer d.mu.Unlock()
	plan := wire.Plan{Addrs: node.Addrs, QUICDelay: quicDelay, RelayDelay: relayDelay, AfterRefusal: afterRefusal}
	if (d.failures[node.ID]+1)%patientDials == 0 {
		plan.AfterRefusal = 0
	}
	plan.Relays = d.relays
	return plan
}

// relays returns the nodes at which this client is logged in directly. Only those relay for it.
func (d *Dialer) relays() (relays []peer.ID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for id, s := range d.sessions {
		if s.duplex.Context.Err() == nil && !s.Relayed() {
			relays = append(relays, id)
		}
	}
	return relays
}

// noteOutcome takes the session that a dial has opened, or nil.
func (d *Dialer) noteOutcome(node peer.AddrInfo, s *Session) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if s == nil {
		d.failures[node.ID]++
		return
	}
	d.sessions[node.ID], d.failures[node.ID] = s, 0
	if s.Relayed() && d.closing.Err() == nil {
		d.searchers.Go(func() { d.seekDirect(node, s) })
	}
}

// Relayed reports whether the session passes through another node.
func (s *Session) Relayed() bool { return wire.IsRelayed(s.duplex.Stream.Conn().RemoteMultiaddr()) }

// seekDirect ends a relayed session once there is a direct connection, on which the next one then opens.
func (d *Dialer) seekDirect(node peer.AddrInfo, s *Session) {
	ctx, cancel := context.WithCancel(d.closing)
	defer cancel()
	defer context.AfterFunc(s.duplex.Context, cancel)()
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(directRetry):
		}
		if err := wire.DialDirect(ctx, d.host, node.ID, d.plan(node)); err == nil {
			_ = s.duplex.Stream.Conn().Close()
			return
		}
	}
}
