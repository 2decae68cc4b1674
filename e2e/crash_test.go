package e2e

import (
	"errors"
	"flag"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/membership/fixture"
)

var thorough = flag.Bool("thorough", false, "run every test under every protocol")

// testedProtocols are the recommended ones, or with -thorough all.
func testedProtocols() []consensus.Protocol {
	if *thorough || *chaosProtocol != "" {
		return protocols.All
	}
	return protocols.Recommended
}

func eachProtocol(t *testing.T, test func(t *testing.T, protocol string)) {
	for _, p := range testedProtocols() {
		t.Run(p.Name, func(t *testing.T) { test(t, p.Name) })
	}
}

// someProtocols runs a long test under the default, or with -thorough under all.
func someProtocols(t *testing.T, test func(t *testing.T, protocol string)) {
	eachProtocol(t, func(t *testing.T, protocol string) {
		if !*thorough && protocol != protocols.Default {
			t.Skip("needs -thorough")
		}
		test(t, protocol)
	})
}

func TestKillOnePrimaryAfterAnother(t *testing.T) {
	someProtocols(t, func(t *testing.T, protocol string) {
		c := found(t, protocol, 4, loopback).startAll()
		l := startLoad(t, c.nodes[1].client(), 32)
		witness := c.nodes[1]
		for range 5 {
			l.awaitMore(500)
			primary := c.named(witness.status().Primary)
			primary.kill()
			l.awaitMore(500)
			primary.start()
			height := c.other(primary).status().Height
			primary.await(func(s client.Status) bool { return s.Ready && s.Height >= height })
			witness = c.other(primary)
		}
		l.finish()
		c.agree()
	})
}

func (c *cluster) other(p *process) *process {
	if p == c.nodes[0] {
		return c.nodes[1]
	}
	return c.nodes[0]
}

func TestKillAllUnderLoad(t *testing.T) {
	someProtocols(t, func(t *testing.T, protocol string) {
		c := found(t, protocol, 4, loopback).startAll()
		l := startLoad(t, c.nodes[0].client(), 32)
		for range 3 {
			l.awaitMore(1000)
			for _, p := range c.nodes {
				p.signal(syscall.SIGKILL)
			}
			for _, p := range c.nodes {
				p.wait()
				p.start()
			}
		}
		l.awaitMore(100)
		c.nodes[0].awaitHeight(l.finish())
		height := c.agree()
		for _, p := range c.nodes {
			p.stop()
			contains(t, c.run("audit", "--home", p.name), fmt.Sprintf("valid: %d blocks", height))
		}
	})
}

func TestCatchUpFromThousandsOfBlocksBehind(t *testing.T) {
	c := found(t, protocols.Default, 4, loopback).startAll()
	late := c.nodes[3]
	late.kill()
	l := startLoad(t, c.nodes[0].client(), 2)
	c.nodes[0].await(func(s client.Status) bool { return s.Height > 2000 })

	// On a busy network, and killed again and again as soon as it gets anywhere.
	for range 4 {
		late.start()
		from := late.status().Height
		late.await(func(s client.Status) bool { return s.Height > from })
		late.kill()
	}
	late.start()
	height := c.nodes[0].status().Height
	late.await(func(s client.Status) bool { return s.Ready && s.Height > height })
	// It votes again: without another node, the network needs it.
	c.nodes[2].kill()
	l.awaitMore(200)
	l.finish()

	// On an idle network, from nothing but its vote log.
	_, _, err := c.exec("rm", "-r", c.path(c.nodes[2].name, "data", "ledger"))
	fixture.Must(t, err)
	c.nodes[2].start()
	c.agree()
}

func TestAnotherGenesisIsLoggedOnBothSides(t *testing.T) {
	t.Parallel()
	c := found(t, protocols.Default, 2, loopback)
	c.run("genesis", "--out", "other.json", "org1/member.json", "org0/member.json")
	c.nodes[0].start("--genesis", "genesis.json")
	c.nodes[1].start("--genesis", "other.json", "--peer", c.nodes[0].addr)
	for _, p := range c.nodes {
		p.awaitLog("another genesis")
	}
	c.nodes[1].await(func(s client.Status) bool { return s.Peers[0].Problem == "it has another genesis" })
	c.nodes[1].stop()
	c.fails("another genesis", "start", "--home", "org1", "--genesis", "genesis.json")
}

func (p *process) awaitLog(text string) {
	p.t.Helper()
	fixture.Await(p.t, func() error {
		if !strings.Contains(p.log(), text) {
			return errors.New(p.name + " has not logged " + text)
		}
		return nil
	})
}
