package mesh

import (
	"context"
	"errors"
	"testing"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	circuit "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/multiformats/go-multiaddr"

	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/p2p"
	"github.com/quorate-net/quorate/p2p/internal/wire"
)

func dialThrough(t *testing.T, h host.Host, relay *member, to peer.ID) error {
	fixture.Must(t, wire.Dial(t.Context(), h, relay.host.ID(), wire.Plan{Addrs: relay.info().Addrs}))
	return wire.Dial(t.Context(), h, to, wire.Plan{Relays: func() []peer.ID { return []peer.ID{relay.host.ID()} }})
}

func TestMembersRelayOnlyForMembersAndAccounts(t *testing.T) {
	members := found(t, 2, anyTCP)
	relay, target := members[0], members[1].host.ID()

	dialer, err := dialerOf(fixture.Key("account", fixture.Client), func([]byte) {})
	fixture.Must(t, err)
	defer dialer.Close()
	_, err = dialer.Dial(t.Context(), relay.info())
	fixture.Must(t, err)
	// The account knows no address of the target, which may have yet to make its reservation.
	fixture.Await(t, func() error {
		_, err := dialer.Dial(t.Context(), peer.AddrInfo{ID: target})
		return err
	})

	stranger := bareHost(t)
	if dialThrough(t, stranger, relay, target) == nil {
		t.Error("a stranger was relayed")
	}
	if _, err := circuit.Reserve(t.Context(), stranger, relay.info()); err == nil {
		t.Error("a stranger got a reservation")
	}
}

// silentResolver is a nameserver that never answers.
type silentResolver struct{}

func (silentResolver) ResolveDNSAddr(ctx context.Context, _ peer.ID, _ multiaddr.Multiaddr, _, _ int) ([]multiaddr.Multiaddr, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func (r silentResolver) ResolveDNSComponent(ctx context.Context, addr multiaddr.Multiaddr, _ int) ([]multiaddr.Multiaddr, error) {
	if !p2p.HasName(addr) {
		return []multiaddr.Multiaddr{addr}, nil
	}
	<-ctx.Done()
	return nil, errors.New("the nameserver is down")
}

func TestADeadNameserverHoldsUpNoKnownAddress(t *testing.T) {
	target := found(t, 1, anyTCP)[0]
	addrs := append([]multiaddr.Multiaddr{multiaddr.StringCast("/dns4/node.test/tcp/7400")}, target.info().Addrs...)
	fixture.Must(t, wire.Dial(t.Context(), bareHost(t), target.host.ID(), wire.Plan{Addrs: addrs, Resolver: silentResolver{}}))
}
