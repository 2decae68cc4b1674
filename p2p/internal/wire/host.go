package wire

import (
	"net"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/host"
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
)

// NewHost switches off what libp2p has for open networks: connection trimming, and giving up on a
// transport after failed dials.
func NewHost(key sig.PrivateKey, dialer p2p.TCPDialer, options ...libp2p.Option) (host.Host, error) {
	raiseDialLimit()
	if dialer == nil {
		dialer = new(net.Dialer)
	}
	dialWith := tcp.WithDialerForAddr(func(multiaddr.Multiaddr) (tcp.ContextDialer, error) { return dialer, nil })
	return libp2p.New(append(options,
		libp2p.Identity(p2p.Identity(key)), libp2p.UserAgent("quorate"), libp2p.NoListenAddrs,
		// With port reuse, two peers dialling each other at once break the handshake.
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport(), dialWith), libp2p.Transport(quic.NewTransport),
		libp2p.Security(tls.ID, tls.New), libp2p.Security(noise.ID, noise.New),
		libp2p.SwarmOpts(swarm.WithDialRanker(swarm.NoDelayDialRanker), swarm.WithDialTimeoutLocal(dialTimeout)),
		libp2p.ConnectionManager(&connmgr.NullConnMgr{}), libp2p.UDPBlackHoleSuccessCounter(nil), libp2p.IPv6BlackHoleSuccessCounter(nil),
		libp2p.EnableRelay(), libp2p.Ping(false), libp2p.DisableMetrics(), libp2p.DisableIdentifyAddressDiscovery(),
	)...)
}

// libp2p dials eight of a peer's addresses at a time. Eight that never answer, such as those of a
// machine's container bridges, would keep the one that works waiting.
var raiseDialLimit = sync.OnceFunc(func() {
	swarm.DefaultPerPeerRateLimit = max(swarm.DefaultPerPeerRateLimit, 2*p2p.MaxAddrs)
})
