package wire

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/multiformats/go-multiaddr"

	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/p2p"
)

// refuser counts dials, and lets none reach the network.
type refuser struct{ dials atomic.Int32 }

func (r *refuser) DialContext(context.Context, string, string) (net.Conn, error) {
	r.dials.Add(1)
	return nil, syscall.ECONNREFUSED
}

func dialOther(t *testing.T, h host.Host) error {
	return Dial(t.Context(), h, p2p.PeerID(fixture.Key("peer", "B")), Plan{Addrs: []multiaddr.Multiaddr{multiaddr.StringCast("/ip4/127.0.0.1/tcp/7400")}})
}

func TestFailedDialsCauseNoBackOff(t *testing.T) {
	var r refuser
	h, err := NewHost(fixture.Key("peer", "A"), &r)
	fixture.Must(t, err)
	defer h.Close()
	for tries := int32(1); tries <= 5; tries++ {
		if err := dialOther(t, h); !errors.Is(err, syscall.ECONNREFUSED) || r.dials.Load() != tries {
			t.Fatalf("%d tries made %d dials: %v", tries, r.dials.Load(), err)
		}
	}
}

// interrupter runs when libp2p has found a transport, and has yet to use it.
type interrupter struct {
	connmgr.ConnectionGater
	run func()
}

func (interrupter) InterceptPeerDial(peer.ID) bool { return true }

func (i interrupter) InterceptAddrDial(peer.ID, multiaddr.Multiaddr) bool {
	i.run()
	return true
}

func TestHostMayCloseDuringADial(t *testing.T) {
	var h host.Host
	h, err := NewHost(fixture.Key("peer", "A"), new(refuser), libp2p.ConnectionGater(interrupter{run: func() { _ = h.Close() }}))
	fixture.Must(t, err)
	if err := dialOther(t, h); !errors.Is(err, swarm.ErrSwarmClosed) {
		t.Errorf("got %v", err)
	}
}
