package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/testnet/netns"
)

// foundOn makes a node on each host with the default settings, which listen on every interface.
func foundOn(t *testing.T, hosts []netns.Host, flags ...string) *cluster {
	c := &cluster{shell: newShell(t)}
	for i, host := range hosts {
		p := &process{shell: c.shell, name: fmt.Sprint("org", i), host: host}
		card := parse[membership.Card](t, p.ask(append([]string{"init", "--name", p.name}, flags...)...))
		p.addr = fmt.Sprintf("/ip4/%s/tcp/7400/p2p/%s", host.IP, card.PeerID)
		t.Cleanup(p.end)
		c.nodes = append(c.nodes, p)
	}
	return c.genesis(protocols.Default)
}

// ask runs a command on the node's own machine until it succeeds, and returns its JSON.
func (p *process) ask(args ...string) (out string) {
	p.t.Helper()
	fixture.Await(p.t, func() error {
		var why string
		var err error
		out, why, err = p.exec(p.host.Wrap(slices.Concat([]string{program()}, args, []string{"--json", "--home", p.name})...)...)
		if err != nil {
			return fmt.Errorf("%s on %s: %s", args, p.name, why)
		}
		return nil
	})
	return out
}

// awaitPeer waits until the node's link to another is up, and as wanted.
func (p *process) awaitPeer(other *process, wanted func(client.PeerStatus) bool) {
	p.t.Helper()
	fixture.Await(p.t, func() error {
		s := parse[client.Status](p.t, p.ask("status"))
		if !slices.ContainsFunc(s.Peers, func(peer client.PeerStatus) bool { return peer.Name == other.name && peer.Connected && wanted(peer) }) {
			return fmt.Errorf("%s sees %+v", p.name, s.Peers)
		}
		return nil
	})
}

func direct(p client.PeerStatus) bool  { return p.Relay == "" }
func relayed(p client.PeerStatus) bool { return p.Relay != "" }

func (c *cluster) joinAll() {
	for _, p := range c.nodes {
		p.join(c.nodes[0])
	}
}

// shop makes an account that the test itself uses, from the hub.
func (c *cluster) shop() {
	c.run("account", "init", "--home", "shop", "--name", "shop", "--genesis", "genesis.json", "--peer", c.nodes[0].addr)
	for _, p := range c.nodes[:3] {
		p.ask("account", "add", "shop/account.json", "--write", "")
	}
}

func twoBehindNAT(t *testing.T, randomPorts bool) *cluster {
	c := foundOn(t, []netns.Host{netns.NewHost(t), netns.NewHost(t), netns.NewHostBehindNAT(t, randomPorts), netns.NewHostBehindNAT(t, randomPorts)})
	c.joinAll()
	return c
}

func TestTwoBehindNATVoteThroughAMemberThatBothReach(t *testing.T) {
	t.Parallel() // it mostly waits
	if !netns.Inside(t) {
		return
	}
	c := twoBehindNAT(t, true)
	c.nodes[2].awaitPeer(c.nodes[3], relayed)
	c.shop()
	c.nodes[1].kill()
	c.nodes[3].awaitPeer(c.nodes[2], func(p client.PeerStatus) bool { return p.Relay == "org0" })
	c.nodes[3].ask("put", "key", "through a relay")
	// A read needs the answers of three validators, of which the account reaches one.
	contains(t, c.run("get", "key", "--home", "shop", "--timeout", "1m"), "through a relay")
	c.nodes[0].awaitPeer(c.nodes[2], direct)
}

func TestTwoBehindNATPunchAHole(t *testing.T) {
	t.Parallel() // it mostly waits
	if !netns.Inside(t) {
		return
	}
	c := twoBehindNAT(t, false)
	c.nodes[2].awaitPeer(c.nodes[3], direct)
	c.nodes[3].awaitPeer(c.nodes[2], direct)
	c.nodes[0].kill()
	c.nodes[3].ask("put", "key", "1")
}

func newHosts(t *testing.T, n int) (hosts []netns.Host) {
	for range n {
		hosts = append(hosts, netns.NewHost(t))
	}
	return hosts
}

func TestOneWayThatWorksIsEnough(t *testing.T) {
	t.Parallel() // it mostly waits
	if !netns.Inside(t) {
		return
	}
	hosts, hub := newHosts(t, 4), netns.Host{}
	// Addresses off the private network lead nowhere, and say nothing of it.
	hub.Run(t, "ip route add default via "+hosts[0].IP)
	for _, host := range hosts {
		host.Run(t, "ip route add default via "+netns.HubIP)
		for bridge := range 20 {
			host.Run(t, fmt.Sprintf("ip link add b%d up type bridge", bridge), fmt.Sprintf("ip address add 10.%d.0.1/16 dev b%d", bridge, bridge))
		}
	}
	c := foundOn(t, hosts)
	c.joinAll()
	c.shop()
	c.run("put", "bridges", "1", "--home", "shop")
	for _, verdict := range []string{"reject with tcp reset", "drop"} {
		for _, host := range hosts {
			host.Heal(t)
			host.Run(t, "nft add rule ip faults input ip saddr "+netns.HubIP+" tcp dport 7400 "+verdict)
		}
		c.run("put", verdict, "1", "--home", "shop")
	}
}

func TestNodesNoticeTheirNewAddresses(t *testing.T) {
	t.Parallel() // it mostly waits
	if !netns.Inside(t) {
		return
	}
	c := foundOn(t, newHosts(t, 4))
	c.joinAll()
	c.shop()
	for i, p := range c.nodes[2:] {
		p.host.Run(t, "ip address flush dev eth0", fmt.Sprintf("ip address add 10.77.0.%d/24 dev eth0", 200+i))
	}
	c.nodes[2].ask("put", "moved", "1")
	c.nodes[2].awaitPeer(c.nodes[3], direct)
	if addrs := strings.Join(parse[client.Status](t, c.nodes[3].ask("status")).Addrs, " "); !strings.Contains(addrs, "/10.77.0.201/") {
		t.Errorf("it still gives %s", addrs)
	}
	c.run("put", "found", "1", "--home", "shop")
}

func TestMDNSWorksWithoutIPv6(t *testing.T) {
	t.Parallel() // it mostly waits
	if !netns.Inside(t) {
		return
	}
	hosts := newHosts(t, 2)
	for _, host := range hosts {
		host.Run(t, "ip link set eth0 mtu 1270") // too small for IPv6
	}
	c := foundOn(t, hosts, "--mdns")
	for _, p := range c.nodes {
		p.start("--genesis", "genesis.json")
	}
	c.nodes[0].awaitPeer(c.nodes[1], direct)
	for _, p := range c.nodes {
		p.stop()
	}
}
