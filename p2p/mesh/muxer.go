package mesh

import (
	"net"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
)

// shapedMuxer is libp2p's usual one. It is the one place that sees both the connections which
// this member dials and those which it accepts, so Config.Shape is applied here.
type shapedMuxer struct{ n *Network }

func (m shapedMuxer) NewConn(conn net.Conn, isServer bool, scope network.PeerScope) (network.MuxedConn, error) {
	secured, identified := conn.(network.ConnSecurity)
	if shape := m.n.cfg.Shape; shape != nil && identified && m.n.isMember(secured.RemotePeer()) {
		conn = shape(conn)
	}
	return yamux.DefaultTransport.NewConn(conn, isServer, scope)
}
