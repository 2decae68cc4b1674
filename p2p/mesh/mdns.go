package mesh

import (
	"context"
	"crypto/rand"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/zeroconf/v2"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/quorate-net/quorate/p2p"
	"github.com/quorate-net/quorate/p2p/internal/wire"
)

// The records are those of libp2p's own mDNS service. That service is not used, because it finds
// nobody unless both IPv4 and IPv6 work, and then never finishes closing.
const (
	// mDNS allows a service name 15 characters.
	mdnsPrefix = "_qr1-"
	mdnsDomain = "local"
	addrField  = "dnsaddr="
	// unusedPort fills a field that only other kinds of service need.
	unusedPort = 4001
	// Browsing starts afresh every browseTime, so that it takes in new interfaces and new addresses.
	browseTime = 15 * time.Second
	// maxHeard bounds the strangers from mDNS that are tried.
	maxHeard = 64
)

func (n *Network) mdnsService() string { return mdnsPrefix + n.id.Short() + "._udp" }

func (n *Network) startMDNS() {
	n.workers.Go(n.advertise)
	n.workers.Go(func() { n.browse(zeroconf.IPv4) })
	n.workers.Go(func() { n.browse(zeroconf.IPv6) })
}

// advertise answers for this node's addresses, whichever those are at the time.
func (n *Network) advertise() {
	current := func() []multiaddr.Multiaddr {
		addrs, _ := p2p.Reachable(n.host.Network().ListenAddresses())
		return addrs[:min(len(addrs), p2p.MaxAddrs)]
	}
	for n.ctx.Err() == nil {
		addrs := current()
		server, err := n.register(addrs)
		if err != nil {
			n.cfg.Log.Warn("cannot answer mDNS on any interface; give this node a --peer", "error", err)
		}
		for unchanged := true; unchanged; {
			unchanged = n.pause(addressPoll) && sameAddrs(addrs, current())
		}
		if err == nil {
			server.Shutdown()
		}
	}
}

func (n *Network) register(addrs []multiaddr.Multiaddr) (*zeroconf.Server, error) {
	var fields, ips []string
	for _, text := range p2p.FormatAddrs(n.host.ID(), addrs) {
		fields = append(fields, addrField+text)
	}
	for _, addr := range addrs {
		if ip, err := manet.ToIP(addr); err == nil && !slices.Contains(ips, ip.String()) {
			ips = append(ips, ip.String())
		}
	}
	name := strings.ToLower(rand.Text())
	return zeroconf.RegisterProxy(name, n.mdnsService(), mdnsDomain, unusedPort, name, ips, fields, nil)
}

func (n *Network) browse(family zeroconf.IPType) {
	for n.ctx.Err() == nil {
		ctx, cancel := context.WithTimeout(n.ctx, browseTime)
		entries, ended := make(chan *zeroconf.ServiceEntry), make(chan struct{})
		go func() {
			defer close(ended)
			_ = zeroconf.Browse(ctx, n.mdnsService(), mdnsDomain, entries, zeroconf.SelectIPTraffic(family)) // the other family may work
		}()
		n.takeEntries(entries, ended)
		<-ctx.Done()
		cancel()
	}
}

// takeEntries cannot wait for entries alone. zeroconf closes that channel only if browsing has begun.
func (n *Network) takeEntries(entries <-chan *zeroconf.ServiceEntry, ended <-chan struct{}) {
	for {
		select {
		case <-ended:
			return
		case entry, open := <-entries:
			if !open {
				return
			}
			for _, found := range peersIn(entry) {
				n.onPeerFound(found)
			}
		}
	}
}

func peersIn(entry *zeroconf.ServiceEntry) []peer.AddrInfo {
	var addrs []multiaddr.Multiaddr
	for _, field := range entry.Text {
		if addr, err := multiaddr.NewMultiaddr(strings.TrimPrefix(field, addrField)); err == nil {
			addrs = append(addrs, addr)
		}
	}
	peers, _ := peer.AddrInfosFromP2pAddrs(addrs...)
	return peers
}

// onPeerFound takes what mDNS says as a hint of where to dial. The handshake decides the rest.
func (n *Network) onPeerFound(found peer.AddrInfo) {
	crowded := len(n.allLinks()) >= len(n.cfg.Lineage.Latest().Members)+maxHeard
	if len(found.Addrs) > p2p.MaxAddrs || !n.isMember(found.ID) && crowded {
		return
	}
	l := n.ensureLink(found.ID)
	l.mu.Lock()
	l.heard = found.Addrs
	l.mu.Unlock()
	wire.Poke(l.wake)
}
