package mesh

import (
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/x/rate"
	"github.com/multiformats/go-multiaddr"

	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/p2p/internal/wire"
)

const (
	// libp2p's default of 8 for one IP address would shut out members that share
	// a NAT.
	maxPerAddress = 512
)

// admission is the one place that decides who may open which stream. It wraps
// libp2p's resource manager because every stream passes through that, those of
// identify and pubsub included.
//
// Members draw on limits of their own, so a crowd of strangers cannot use up
// what consensus needs.
type admission struct {
	network.ResourceManager // for strangers, clients and inbound connections
	members                 network.ResourceManager
	isMember                func(peer.ID) bool
}

// maxInbound leaves the node's storage its share of the open files.
func maxInbound() int { return min(2048, fsutil.OpenFileShare()) }

// maxClients leaves some inbound connections for members.
func maxClients() int { return maxInbound() * 3 / 4 }

func newAdmission(isMember func(peer.ID) bool) (*admission, error) {
	// A client has one stream for its session, and one for each node that it reaches through this one.
	const streamsPerOutsider = 64
	outside, err := newResourceManager(rcmgr.PartialLimitConfig{
		System:      rcmgr.ResourceLimits{ConnsInbound: rcmgr.LimitVal(maxInbound()), Memory: 1 << 30},
		Transient:   rcmgr.ResourceLimits{ConnsInbound: 256, StreamsInbound: 512},
		PeerDefault: rcmgr.ResourceLimits{ConnsInbound: 8, StreamsInbound: streamsPerOutsider},
	})
	if err != nil {
		return nil, err
	}
	members, err := newResourceManager(rcmgr.PartialLimitConfig{PeerDefault: rcmgr.ResourceLimits{StreamsInbound: 64 + mostCircuits}})
	if err != nil {
		return nil, errors.Join(err, outside.Close())
	}
	return &admission{outside, members, isMember}, nil
}

func newResourceManager(limits rcmgr.PartialLimitConfig) (network.ResourceManager, error) {
	return rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits.Build(rcmgr.InfiniteLimits)),
		rcmgr.WithMetricsDisabled(), rcmgr.WithConnRateLimiters(&rate.Limiter{}),
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 32, ConnCount: maxPerAddress}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 56, ConnCount: maxPerAddress}}))
}

func (a *admission) OpenConnection(dir network.Direction, usefd bool, addr multiaddr.Multiaddr) (network.ConnManagementScope, error) {
	if dir == network.DirOutbound {
		return a.members.OpenConnection(dir, usefd, addr)
	}
	return a.ResourceManager.OpenConnection(dir, usefd, addr)
}

func (a *admission) OpenStream(p peer.ID, dir network.Direction) (network.StreamManagementScope, error) {
	if a.isMember(p) {
		return a.members.OpenStream(p, dir)
	}
	scope, err := a.ResourceManager.OpenStream(p, dir)
	if err != nil {
		return nil, err
	}
	return outsiderScope{scope}, nil
}

func (a *admission) Close() error { return errors.Join(a.ResourceManager.Close(), a.members.Close()) }

// outsiderScope allows the two protocols that start with a handshake, and asking for a relay, which
// relayRights grants only after a login.
type outsiderScope struct{ network.StreamManagementScope }

func (s outsiderScope) SetProtocol(id protocol.ID) error {
	if id != wire.HelloProtocol && id != wire.ClientProtocol && id != proto.ProtoIDv2Hop {
		return errors.New("only members may use this protocol")
	}
	return s.StreamManagementScope.SetProtocol(id)
}

// evictStrangers closes a connection that has not shown a right to stay.
func (n *Network) evictStrangers(_ network.Network, conn network.Conn) {
	if n.isMember(conn.RemotePeer()) {
		return
	}
	time.AfterFunc(2*wire.HandshakeTimeout, func() {
		n.mu.RLock()
		_, client := n.clients[conn]
		n.mu.RUnlock()
		if !client && !n.isMember(conn.RemotePeer()) {
			_ = conn.Close()
		}
	})
}
