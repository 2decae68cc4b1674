package mesh

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	circuit "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/libp2p/go-libp2p/p2p/protocol/holepunch"
	"github.com/multiformats/go-multiaddr"

	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/p2p/internal/wire"
)

// Every member is a relay, and holds a reservation with each member that it reaches directly. So two that
// cannot reach each other need only one member that both do. The relay sees nothing but ciphertext.
const (
	// Each circuit to a member is a stream at that member. Accounts get only some of them, so that
	// they cannot keep validators apart.
	mostAccountCircuits = 256
	mostCircuits        = mostAccountCircuits + 2*vote.MaxValidators

	reservationLife  = time.Hour
	reservationRetry = 10 * time.Second
	// A relayed link looks for a direct way at growing intervals, between these.
	firstDirectRetry = time.Second
	lastDirectRetry  = 30 * time.Second
	directPoll       = 200 * time.Millisecond
)

type relaying struct {
	relay *relay.Relay
	// puncher is nil if the node does not listen on QUIC.
	puncher *holepunch.Service
	// searchers look for direct ways. They must have ended before the host closes.
	searchers sync.WaitGroup
}

func (n *Network) startRelaying() (err error) {
	const members = 2 * vote.MaxValidators
	n.relay, err = relay.New(n.host, relay.WithACL(relayRights{n}), relay.WithResources(relay.Resources{
		ReservationTTL: reservationLife, BufferSize: 8 << 10, MaxCircuits: mostCircuits,
		MaxReservations: members, MaxReservationsPerIP: members, MaxReservationsPerASN: members,
	}))
	if err != nil {
		return err
	}
	return n.startPunching()
}

func (n *Network) stopRelaying() {
	if n.puncher != nil {
		_ = n.puncher.Close()
	}
	n.searchers.Wait()
	if n.relay != nil {
		_ = n.relay.Close()
	}
}

// relayRights lets members and logged-in accounts reach members, and nobody reach anything else.
type relayRights struct{ n *Network }

func (r relayRights) AllowReserve(id peer.ID, _ multiaddr.Multiaddr) bool { return r.n.isMember(id) }

func (r relayRights) AllowConnect(from peer.ID, _ multiaddr.Multiaddr, to peer.ID) bool {
	return r.n.isMember(to) && (r.n.isMember(from) || r.n.isLoggedIn(from) && r.n.circuitsTo(to) < mostAccountCircuits)
}

func (n *Network) circuitsTo(id peer.ID) (count int) {
	for _, conn := range n.host.Network().ConnsToPeer(id) {
		for _, s := range conn.GetStreams() {
			if s.Protocol() == proto.ProtoIDv2Stop && s.Stat().Direction == network.DirOutbound {
				count++
			}
		}
	}
	return count
}

func (n *Network) isLoggedIn(id peer.ID) bool {
	conns := n.host.Network().ConnsToPeer(id)
	n.mu.RLock()
	defer n.mu.RUnlock()
	return slices.ContainsFunc(conns, func(conn network.Conn) bool {
		_, found := n.clients[conn]
		return found
	})
}

// relays returns the members to which the link is up and direct, and whose release relays.
func (n *Network) relays() (ids []peer.ID) {
	for _, l := range n.allLinks() {
		l.mu.Lock()
		if l.lanes != nil && l.about.Relay == "" && !l.firstWire.Load() {
			ids = append(ids, l.id)
		}
		l.mu.Unlock()
	}
	return ids
}

// followRoute does what a link needs on a direct or a relayed connection, until ctx ends.
func (l *link) followRoute(ctx context.Context, conn network.Conn) {
	addr := conn.RemoteMultiaddr()
	l.mu.Lock()
	l.about.Relay = relayIn(addr)
	if !wire.IsRelayed(addr) {
		l.lastIP = addr[:1]
	}
	l.mu.Unlock()
	if !wire.IsRelayed(addr) {
		l.n.workers.Go(func() { l.keepReservation(ctx) })
		return
	}
	l.n.workers.Go(func() { l.leaveRelay(ctx, conn) })
	l.n.mu.Lock()
	defer l.n.mu.Unlock()
	if l.n.ctx.Err() == nil {
		l.n.searchers.Go(func() { l.seekDirect(ctx, conn) })
	}
}

func relayIn(addr multiaddr.Multiaddr) peer.ID {
	text, err := addr.ValueForProtocol(multiaddr.P_P2P)
	if err != nil || !wire.IsRelayed(addr) {
		return ""
	}
	id, _ := peer.Decode(text)
	return id
}

func (l *link) keepReservation(ctx context.Context) {
	for !l.firstWire.Load() {
		wait := reservationLife / 2
		if _, err := circuit.Reserve(network.WithNoDial(ctx, "linked"), l.n.host, peer.AddrInfo{ID: l.id}); err != nil {
			wait = reservationRetry
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

// leaveRelay closes a relayed connection once there is a direct one, whichever end has made that.
func (l *link) leaveRelay(ctx context.Context, relayed network.Conn) {
	for wire.DirectConn(l.n.host, l.id) == nil {
		select {
		case <-ctx.Done():
			return
		case <-time.After(directPoll):
		}
	}
	_ = relayed.Close()
	wire.Poke(l.wake)
}

func (l *link) seekDirect(ctx context.Context, relayed network.Conn) {
	for delay := firstDirectRetry; ; delay = min(2*delay, lastDirectRetry) {
		select {
		case <-ctx.Done():
			return
		case <-time.After(delay):
		}
		// libp2p has only the end that accepted the relayed connection start a hole punch.
		if l.n.puncher != nil && relayed.Stat().Direction == network.DirInbound {
			_ = l.n.puncher.DirectConnect(l.id)
		}
		_ = wire.DialDirect(ctx, l.n.host, l.id, l.plan(true))
	}
}
