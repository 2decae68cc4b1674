package wire

import (
	"context"
	"net"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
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

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/p2p"
)

// The protocols, each with its format version.
const (
	HelloProtocol  protocol.ID = "/quorate/1/hello"
	ClientProtocol protocol.ID = "/quorate/1/client"
)

const (
	// A dial and the opening of a stream each take a few round trips. libp2p gives up sooner
	// on a host that does not answer at all.
	dialTimeout = 15 * time.Second
	// OpenTimeout bounds the opening of a stream, with its greeting.
	OpenTimeout = 15 * time.Second
	// HandshakeTimeout is how long a stranger may take to say who it is.
	HandshakeTimeout = 5 * time.Second
	// SilenceTimeout is how long a stream of updates may be silent before it counts as dead.
	SilenceTimeout = 5 * time.Second
	quicDelay      = 300 * time.Millisecond
)

// RefusalsPerQUIC says how seldom QUIC is tried after TCP was refused. A refusal nearly always
// means that the process is down, and a QUIC dial left waiting would win the race when it returns.
const RefusalsPerQUIC = 16

// NewHost switches off what libp2p has for open networks: relays, connection
// trimming, and giving up on a transport after failed dials.
func NewHost(key sig.PrivateKey, dialer p2p.TCPDialer, options ...libp2p.Option) (host.Host, error) {
	if dialer == nil {
		dialer = new(net.Dialer)
	}
	dialWith := tcp.WithDialerForAddr(func(multiaddr.Multiaddr) (tcp.ContextDialer, error) { return dialer, nil })
	return libp2p.New(append(options,
		libp2p.Identity(p2p.Identity(key)), libp2p.UserAgent("quorate"), libp2p.NoListenAddrs,
		// With port reuse, two peers dialling each other at once break the handshake.
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport(), dialWith), libp2p.Transport(quic.NewTransport),
		libp2p.Security(tls.ID, tls.New), libp2p.Security(noise.ID, noise.New),
		libp2p.SwarmOpts(swarm.WithDialRanker(tcpFirst), swarm.WithDialTimeoutLocal(dialTimeout)), libp2p.ConnectionManager(&connmgr.NullConnMgr{}),
		libp2p.UDPBlackHoleSuccessCounter(nil), libp2p.IPv6BlackHoleSuccessCounter(nil),
		libp2p.DisableRelay(), libp2p.Ping(false), libp2p.DisableMetrics(), libp2p.DisableIdentifyAddressDiscovery(),
	)...)
}

// DialNow connects to a peer at these addresses alone, however recently they
// failed: libp2p's back-off runs to minutes. Its WithForceDirectDial would skip
// that too, but panics if the host closes during the dial.
func DialNow(ctx context.Context, h host.Host, id peer.ID, addrs []multiaddr.Multiaddr) error {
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

// tcpFirst prefers TCP, on which the kernel reports a dead process at once.
func tcpFirst(addrs []multiaddr.Multiaddr) []network.AddrDelay {
	ranked := make([]network.AddrDelay, len(addrs))
	for i, addr := range addrs {
		ranked[i].Addr = addr
		if !p2p.IsTCP(addr) {
			ranked[i].Delay = quicDelay
		}
	}
	return ranked
}
