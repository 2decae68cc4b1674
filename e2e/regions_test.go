package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/lab/bench"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// writeFrom commits a write through each node, and reads it through the next.
func (c *cluster) writeFrom(value string, names ...string) {
	c.t.Helper()
	for i, name := range names {
		c.run("put", name, value, "--home", name, "--timeout", "60s")
		if got := c.named(names[(i+1)%len(names)]).get("/v1/kv/" + name); got != value {
			c.t.Errorf("%s wrote %q, and another node reads %q", name, value, got)
		}
	}
}

func TestThreeRegions(t *testing.T) {
	c := foundRegions(t, membership.Regional, loopback, "oregon", "iowa", "belgium").startAll()
	c.writeFrom("all up", "oregon1", "iowa1", "belgium1")
	l := startLoad(t, c.named("iowa1").client(), 8)
	l.awaitMore(100)
	fixture.Await(t, func() error {
		for _, p := range c.nodes {
			if n := p.status().Clients; (n > 0) != strings.HasPrefix(p.name, "iowa") {
				return fmt.Errorf("a client in iowa, and %s has %d", p.name, n)
			}
		}
		return nil
	})

	killed := []*process{c.named(c.named("oregon1").status().Primary), c.named("iowa2"), c.named("belgium3")}
	for _, p := range killed {
		p.kill()
	}
	c.writeFrom("one down in each", "oregon2", "iowa1", "belgium1")
	l.awaitMore(100)
	l.finish()
	survivors := &cluster{c.shell, slices.DeleteFunc(slices.Clone(c.nodes), func(p *process) bool { return p.cmd == nil })}
	survivors.agree()
	for _, p := range killed {
		p.start()
	}
	c.agree()

	// A whole region goes. The write that waits for it needs no second try.
	belgium, witness := c.nodes[8:], c.named("iowa1")
	for _, p := range belgium {
		p.kill()
	}
	waiting := c.command(program(), "put", "waited", "yes", "--home", "oregon1", "--timeout", "120s")
	fixture.Must(t, waiting.Start())
	witness.await(func(s client.Status) bool { return !s.Ready && strings.Contains(s.Reason, "region belgium") })
	if status, answer, _ := witness.call(t.Context(), http.MethodGet, "/readyz", "", ""); status != http.StatusServiceUnavailable || !strings.Contains(answer, "belgium") {
		t.Errorf("/readyz gives %d %s", status, answer)
	}
	for _, p := range belgium {
		p.start()
	}
	fixture.Must(t, waiting.Wait())
	contains(t, belgium[0].get("/v1/kv/waited"), "yes")
	c.agree()
}

func TestAddAndRemoveRegions(t *testing.T) {
	c := foundRegions(t, membership.Regional, loopback, "north").startAll()
	l := startSteadyLoad(t, c.nodes[0].client())
	for _, name := range []string{"south0", "north4", "south1"} {
		p := c.newcomer(name, "--region", name[:5])
		_, warning, _ := c.try("member", "add", name+"/member.json", "--home", "north0")
		contains(t, warning, "region south has fewer than 4 validators")
		c.pass("member", "add", name+"/member.json")
		p.join(c.nodes[0])
		p.awaitRole("validator")
		c.writeFrom(name+" joined", name, "north1")
	}
	if primary := c.named("south1").status().Primary; !strings.HasPrefix(primary, "south") {
		t.Errorf("the south follows %s", primary)
	}
	for _, name := range []string{"south0", "south1"} {
		c.pass("member", "remove", name)
		l.awaitMore(20)
		c.named(name).kill()
		c.nodes = slices.DeleteFunc(c.nodes, func(p *process) bool { return p.name == name })
	}
	l.awaitMore(100)
	l.finish()
	c.agree()
}

func TestSwitchBetweenAnyTwoProtocols(t *testing.T) {
	c := foundRegions(t, protocols.Default, loopback, "north", "south").startAll()
	c.fails("poe, poe-linear, pbft", "protocol", "set", "raft", "--home", "north0")
	l := startSteadyLoad(t, c.named("south1").client())
	current, visited := protocols.Default, map[string]bool{}
	set := func(name string) {
		if name == current {
			return
		}
		c.pass("protocol", "set", name)
		for _, p := range c.nodes {
			p.await(func(s client.Status) bool { return s.Protocol == name })
		}
		current = name
		l.awaitMore(50)
		c.run("put", "k", name, "--receipt", name+".json", "--home", "north1")
		// Once poe-linear has handed over to geobft's clusters, every receipt has an aggregate, which
		// Python cannot check. Each protocol has had its first turn by then.
		if !visited[name] {
			c.expectValidInPython(name+".json", "genesis.json", true)
		}
		visited[name] = true
	}
	tested := testedProtocols()
	for i, a := range tested {
		for _, b := range tested[i+1:] {
			set(a.Name)
			set(b.Name)
			if !*thorough {
				break
			}
			set(a.Name)
		}
	}
	set(protocols.Default)
	l.finish()
	c.agree()
	c.nodes[0].stop()
	contains(t, c.run("audit", "--home", "north0"), "valid")
	for _, p := range tested {
		contains(t, c.run("verify", p.Name+".json", "--genesis", "genesis.json"), "valid")
	}
}

func TestTestnetOverShapedLinks(t *testing.T) {
	newShell(t).fails(`no link is known for region "mars"`, "testnet", "up", "--regions", "iowa,mars", "--wan")
	eachProtocol(t, func(t *testing.T, protocol string) {
		s := upTestnet(t, "--regions", "oregon,iowa", "--nodes", "1", "--wan", "--protocol", protocol)
		out, errs, err := s.try("bench", "--writes-only", "--duration", "600ms", "--callers", "1", "--records", "10", "--json")
		fixture.Must(t, err)
		// This bound holds on any machine: no write can beat the 38 ms round trip. A read under GeoBFT can.
		if r := parse[bench.Result](t, out); r.Ops == 0 || r.Ops > 600/38+1 || errs != "" {
			t.Errorf("bench gave %+v %s", r, errs)
		}
	})
}
