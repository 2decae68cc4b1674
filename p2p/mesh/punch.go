package mesh

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/protocol/holepunch"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	"github.com/multiformats/go-multiaddr"
	"github.com/multiformats/go-multistream"

	"github.com/quorate-net/quorate/p2p"
	"github.com/quorate-net/quorate/p2p/internal/wire"
)

// Hole punching is libp2p's, over QUIC. It needs the address that a NAT gives this node's QUIC port.
// libp2p believes such an address only from four peers that use QUIC, which a small consortium on TCP
// never has. So the node asks a few members itself. A false answer costs no more than a dial in vain.
const (
	mirrorProtocol protocol.ID = "/quorate/2/mirror"
	mostMirrors                = 3
	mirrorTimeout              = 2 * time.Second
	punchTimeout               = 5 * time.Second
	maxAddrBytes               = 128
)

func (n *Network) startPunching() (err error) {
	n.host.SetStreamHandler(mirrorProtocol, mirror)
	identifier, hasIdentify := n.host.(interface{ IDService() identify.IDService })
	if !hasIdentify || !slices.ContainsFunc(n.cfg.Listen, isLiteralQUIC) {
		return nil
	}
	n.puncher, err = holepunch.NewService(n.host, identifier.IDService(), n.punchAddrs,
		holepunch.DirectDialTimeout(punchTimeout), holepunch.WithAddrFilter(onlyQUIC{}))
	return err
}

func isLiteralQUIC(addr multiaddr.Multiaddr) bool {
	return len(addr) == 3 && addr[2].Code() == multiaddr.P_QUIC_V1 && (addr[0].Code() == multiaddr.P_IP4 || addr[0].Code() == multiaddr.P_IP6)
}

// onlyQUIC bounds what a member can have this one dial.
type onlyQUIC struct{}

func (onlyQUIC) FilterLocal(_ peer.ID, addrs []multiaddr.Multiaddr) []multiaddr.Multiaddr {
	addrs = slices.DeleteFunc(slices.Clone(addrs), func(addr multiaddr.Multiaddr) bool { return !isLiteralQUIC(addr) })
	return addrs[:min(len(addrs), p2p.MaxAddrs)]
}

func (f onlyQUIC) FilterRemote(id peer.ID, addrs []multiaddr.Multiaddr) []multiaddr.Multiaddr {
	return f.FilterLocal(id, addrs)
}

// mirror tells a member the address that its connection comes from.
func mirror(s network.Stream) {
	defer s.Close()
	_ = s.SetDeadline(time.Now().Add(mirrorTimeout))
	_ = wire.WriteFrame(s, s.Conn().RemoteMultiaddr().Bytes())
}

// punchAddrs is never empty, since libp2p starts its service only once there is an address.
func (n *Network) punchAddrs() []multiaddr.Multiaddr {
	ctx, cancel := context.WithTimeout(n.ctx, mirrorTimeout)
	defer cancel()
	members := n.relays()
	seen := make([]multiaddr.Multiaddr, min(len(members), mostMirrors))
	var asking sync.WaitGroup
	for i := range seen {
		asking.Go(func() { seen[i], _ = n.seenBy(ctx, members[i]) })
	}
	asking.Wait()
	local, _ := p2p.Reachable(n.host.Network().ListenAddresses())
	if len(local) == 0 {
		local = n.cfg.Listen
	}
	return slices.Concat(slices.DeleteFunc(seen, func(addr multiaddr.Multiaddr) bool { return addr == nil }), local)
}

// seenBy makes a QUIC connection of its own, from the port on which this node listens.
func (n *Network) seenBy(ctx context.Context, member peer.ID) (multiaddr.Multiaddr, error) {
	direct, addrs := wire.DirectConn(n.host, member), n.book.get(member).Addrs
	i := slices.IndexFunc(addrs, func(addr multiaddr.Multiaddr) bool { return len(addr) == 3 && !p2p.IsTCP(addr) })
	connections, isSwarm := n.host.Network().(*swarm.Swarm)
	if direct == nil || i < 0 || !isSwarm {
		return nil, errNoMirror
	}
	addr := slices.Concat(direct.RemoteMultiaddr()[:1], addrs[i][1:])
	transport := connections.TransportForDialing(addr)
	if transport == nil {
		return nil, errNoMirror
	}
	conn, err := transport.Dial(ctx, addr, member)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	s, err := conn.OpenStream(ctx)
	if err != nil {
		return nil, err
	}
	_ = s.SetDeadline(time.Now().Add(mirrorTimeout))
	if err := multistream.SelectProtoOrFail(mirrorProtocol, s); err != nil {
		return nil, err
	}
	frame, err := wire.ReadFrame(s, maxAddrBytes)
	if err != nil {
		return nil, err
	}
	return multiaddr.NewMultiaddrBytes(frame)
}

var errNoMirror = errors.New("the member cannot be asked over QUIC")
