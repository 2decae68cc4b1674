package p2p

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"slices"

	"github.com/libp2p/go-netroute"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// TCPDialer makes outgoing connections. Nil means the system's own way.
type TCPDialer interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
}

// IsTCP tells a TCP address from a QUIC one.
func IsTCP(addr multiaddr.Multiaddr) bool {
	_, err := addr.ValueForProtocol(multiaddr.P_TCP)
	return err == nil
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

// FormatAddrs returns addresses in the form that ParsePeer reads.
func FormatAddrs(id peer.ID, addrs []multiaddr.Multiaddr) []string {
	texts := make([]string, len(addrs))
	for i, addr := range addrs {
		texts[i] = fmt.Sprintf("%s/p2p/%s", addr, id)
	}
	return texts
}

// Reachable returns the addresses at which listening on these can be reached now:
// one for each interface in place of a wildcard.
func Reachable(listen []multiaddr.Multiaddr) ([]multiaddr.Multiaddr, error) {
	listen = slices.DeleteFunc(slices.Clone(listen), func(addr multiaddr.Multiaddr) bool { return !hasTransport(addr) })
	addrs, err := manet.ResolveUnspecifiedAddresses(listen, nil)
	return SortAddrs(addrs), err
}

// SortAddrs puts first what is most useful to hand to another machine.
func SortAddrs(addrs []multiaddr.Multiaddr) []multiaddr.Multiaddr {
	outward := outwardIPs()
	rank := func(addr multiaddr.Multiaddr) (rank int) {
		if manet.IsIPLoopback(addr) {
			rank += 4
		}
		if ip, _ := manet.ToIP(addr); !slices.ContainsFunc(outward, ip.Equal) {
			rank += 2
		}
		if !IsTCP(addr) {
			rank++
		}
		return rank
	}
	slices.SortFunc(addrs, func(a, b multiaddr.Multiaddr) int { return cmp.Or(rank(a)-rank(b), a.Compare(b)) })
	return addrs
}

// outwardIPs returns this machine's addresses on its default routes. It only reads the routing table.
func outwardIPs() (ips []net.IP) {
	routes, err := netroute.New()
	if err != nil {
		return nil
	}
	for _, anywhere := range []net.IP{net.IPv4zero, net.IPv6zero} {
		if _, _, source, err := routes.Route(anywhere); err == nil {
			ips = append(ips, source)
		}
	}
	return ips
}

// HasName reports whether an address starts with a DNS name.
func HasName(addr multiaddr.Multiaddr) bool {
	return len(addr) > 0 && slices.Contains([]int{multiaddr.P_DNS, multiaddr.P_DNS4, multiaddr.P_DNS6}, addr[0].Code())
}
