// Package p2p connects members and clients over libp2p. It admits, discovers
// and redials, and moves frames that it does not read. It is not an API for
// other programs.
package p2p

import (
	"context"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/quorate-net/quorate/internal/sig"
)

// The protocols, each with its format version.
const (
	helloProtocol  protocol.ID = "/quorate/1/hello"
	clientProtocol protocol.ID = "/quorate/1/client"
)

const (
	// A dial and the opening of a stream each take a few round trips. libp2p gives up sooner
	// on a host that does not answer at all.
	dialTimeout      = 15 * time.Second
	openTimeout      = 15 * time.Second
	handshakeTimeout = 5 * time.Second
	quicDelay        = 300 * time.Millisecond
)

func identity(key sig.PrivateKey) crypto.PrivKey {
	private, err := crypto.UnmarshalEd25519PrivateKey(key.Bytes())
	if err != nil {
		panic(err) // only a key of the wrong length fails
	}
	return private
}

// PeerID returns the libp2p identity of a key.
func PeerID(key sig.PrivateKey) peer.ID {
	id, err := peer.IDFromPrivateKey(identity(key))
	if err != nil {
		panic(err) // an Ed25519 key always has one
	}
	return id
}

// TCPDialer makes outgoing connections. Nil means the system's own way.
type TCPDialer = tcp.ContextDialer

// newHost switches off what libp2p has for open networks: relays, connection
// trimming, and giving up on a transport after failed dials.
func newHost(key sig.PrivateKey, dialer TCPDialer, options ...libp2p.Option) (host.Host, error) {
	if dialer == nil {
		dialer = new(net.Dialer)
	}
	dialWith := tcp.WithDialerForAddr(func(multiaddr.Multiaddr) (tcp.ContextDialer, error) { return dialer, nil })
	return libp2p.New(append(options,
		libp2p.Identity(identity(key)), libp2p.UserAgent("quorate"), libp2p.NoListenAddrs,
		// With port reuse, two peers dialling each other at once break the handshake.
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport(), dialWith), libp2p.Transport(quic.NewTransport),
		libp2p.Security(tls.ID, tls.New), libp2p.Security(noise.ID, noise.New),
		libp2p.SwarmOpts(swarm.WithDialRanker(tcpFirst), swarm.WithDialTimeoutLocal(dialTimeout)), libp2p.ConnectionManager(&connmgr.NullConnMgr{}),
		libp2p.UDPBlackHoleSuccessCounter(nil), libp2p.IPv6BlackHoleSuccessCounter(nil),
		libp2p.DisableRelay(), libp2p.Ping(false), libp2p.DisableMetrics(), libp2p.DisableIdentifyAddressDiscovery(),
	)...)
}

// dialNow connects to a peer at these addresses alone, however recently they
// failed: libp2p's back-off runs to minutes. Its WithForceDirectDial would skip
// that too, but panics if the host closes during the dial.
func dialNow(ctx context.Context, h host.Host, id peer.ID, addrs []multiaddr.Multiaddr) error {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	h.Peerstore().ClearAddrs(id)
	h.Peerstore().AddAddrs(id, addrs, peerstore.TempAddrTTL)
	if s, ok := h.Network().(*swarm.Swarm); ok {
		s.Backoff().Clear(id)
	}
	_, err := h.Network().DialPeer(ctx, id)
	return err
}

func isTCP(addr multiaddr.Multiaddr) bool {
	_, err := addr.ValueForProtocol(multiaddr.P_TCP)
	return err == nil
}

// tcpFirst prefers TCP, on which the kernel reports a dead process at once.
func tcpFirst(addrs []multiaddr.Multiaddr) []network.AddrDelay {
	ranked := make([]network.AddrDelay, len(addrs))
	for i, addr := range addrs {
		if ranked[i].Addr = addr; !isTCP(addr) {
			ranked[i].Delay = quicDelay
		}
	}
	return ranked
}

// ParsePeer reads the address of a node.
func ParsePeer(text string) (peer.AddrInfo, error) {
	info, err := peer.AddrInfoFromString(text)
	if err != nil || len(info.Addrs) == 0 {
		return peer.AddrInfo{}, fmt.Errorf("%.200q is not a node's address; one looks like /ip4/192.0.2.1/tcp/7400/p2p/12D3KooW..., and quorate init prints it", text)
	}
	return *info, nil
}

// ParseListen reads an address to listen on.
func ParseListen(text string) (multiaddr.Multiaddr, error) {
	addr, err := multiaddr.NewMultiaddr(text)
	if err == nil && hasTransport(addr) && (addr[0].Code() == multiaddr.P_IP4 || addr[0].Code() == multiaddr.P_IP6) {
		return addr, nil
	}
	return nil, fmt.Errorf("cannot listen on %.200q; use a form like /ip4/0.0.0.0/tcp/7400 or /ip4/0.0.0.0/udp/7400/quic-v1", text)
}

// FormatAddrs returns addresses in the form that ParsePeer reads.
func FormatAddrs(id peer.ID, addrs []multiaddr.Multiaddr) []string {
	texts := make([]string, len(addrs))
	for i, addr := range addrs {
		texts[i] = fmt.Sprintf("%s/p2p/%s", addr, id)
	}
	return texts
}

// Reachable returns the addresses at which listening on these can be reached:
// one for each interface in place of a wildcard.
func Reachable(listen []multiaddr.Multiaddr) ([]multiaddr.Multiaddr, error) {
	addrs, err := manet.ResolveUnspecifiedAddresses(listen, nil)
	return sortAddrs(addrs), err
}

// sortAddrs puts first what is most useful to hand to another machine.
func sortAddrs(addrs []multiaddr.Multiaddr) []multiaddr.Multiaddr {
	rank := func(addr multiaddr.Multiaddr) (rank int) {
		if manet.IsIPLoopback(addr) {
			rank += 2
		}
		if !isTCP(addr) {
			rank++
		}
		return rank
	}
	slices.SortStableFunc(addrs, func(a, b multiaddr.Multiaddr) int { return rank(a) - rank(b) })
	return addrs
}

// ParseAnnounce reads an address at which others can reach this node.
func ParseAnnounce(text string) (multiaddr.Multiaddr, error) {
	addr, err := multiaddr.NewMultiaddr(text)
	if err != nil || !hasTransport(addr) || manet.IsIPUnspecified(addr) {
		return nil, fmt.Errorf("cannot announce %.200q; use a form like /dns4/node.example.org/tcp/7400 or /ip4/192.0.2.1/tcp/7400", text)
	}
	return addr, nil
}

func hasTransport(addr multiaddr.Multiaddr) bool {
	return len(addr) == 2 && addr[1].Code() == multiaddr.P_TCP ||
		len(addr) == 3 && addr[1].Code() == multiaddr.P_UDP && addr[2].Code() == multiaddr.P_QUIC_V1
}
