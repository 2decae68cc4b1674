package e2e

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/consensus/poe"
	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/testnet/netns"
	"github.com/quorate-net/quorate/testnet/ports"
)

// pass runs a governance command from running validators' homes until it passes.
func (c *cluster) pass(args ...string) {
	c.t.Helper()
	for _, p := range c.nodes {
		if p.cmd == nil || p.status().Role != "validator" {
			continue
		}
		if parse[struct{ Passed bool }](c.t, c.run(append(args, "--json", "--home", p.name)...)).Passed {
			return
		}
	}
	c.t.Fatalf("%s did not pass", args)
}

func (c *cluster) newcomer(name string, flags ...string) *process {
	p := c.initNode(name, loopback(c.t), flags...)
	c.nodes = append(c.nodes, p)
	return p
}

func (p *process) join(via *process) { p.start("--genesis", "genesis.json", "--peer", via.addr) }

func (p *process) awaitRole(role string) {
	p.t.Helper()
	p.await(func(s client.Status) bool { return s.Ready && s.Role == role })
}

func (c *cluster) account(name string, via *process, rights ...string) {
	c.run("account", "init", "--home", name, "--name", name, "--genesis", "genesis.json", "--peer", via.addr)
	c.pass(append([]string{"account", "add", name + "/account.json"}, rights...)...)
	fixture.Await(c.t, func() error {
		_, _, err := c.try("status", "--home", name)
		return err
	})
}

func (c *cluster) open(home string) *client.Client {
	db, err := client.Open(c.t.Context(), c.path(home))
	fixture.Must(c.t, err)
	c.t.Cleanup(func() { _ = db.Close() })
	return db
}

func TestGrowToSevenAndLoseAllFounders(t *testing.T) {
	someProtocols(t, func(t *testing.T, protocol string) {
		c := found(t, protocol, 4, loopback).startAll()
		founders := slices.Clone(c.nodes)
		c.run("put", "old", "1", "--receipt", "old.json", "--home", "org0")
		c.account("app", founders[0], "--write", "")
		l := startSteadyLoad(t, c.open("app"))
		for i := range 3 {
			p := c.newcomer(fmt.Sprint("new", i))
			if i == 0 {
				p.join(founders[3])
				p.awaitLog("waiting to be admitted")
			}
			c.pass("member", "add", p.name+"/member.json")
			if i > 0 {
				p.join(c.nodes[3+i]) // a member that the genesis does not list
			}
			p.awaitRole("validator")
			l.awaitMore(50)
		}
		for _, p := range founders {
			c.pass("member", "remove", p.name)
			c.nodes = c.nodes[1:]
			l.awaitMore(50)
			// It is left running, and must be cut off.
			p.await(func(s client.Status) bool { return !slices.ContainsFunc(s.Peers, connected) })
			height := p.status().Height
			l.awaitMore(50)
			if p.status().Height != height {
				t.Errorf("%s still gets blocks", p.name)
			}
			p.kill()
		}
		l.finish()
		c.agree()
		contains(t, c.run("member", "remove", "org0", "--home", "new0"), "Already passed")

		// A client with only the genesis and one current address.
		fixture.Must(t, errors.Join(os.RemoveAll(c.path("app", "peers.json")), os.WriteFile(c.path("app", "config.toml"), nil, 0o600)))
		c.run("put", "new", "2", "--receipt", "new.json", "--home", "app", "--peer", c.nodes[2].addr)
		for _, p := range c.nodes {
			p.stop()
		}
		for _, receipt := range []string{"old.json", "new.json"} {
			contains(t, c.run("verify", receipt, "--genesis", "genesis.json"), "valid")
		}
		c.expectValidInPython("old.json", "genesis.json", true)
		if protocol == poe.Linear.Name {
			// Its epochs end with aggregates.
			c.expectValidInPython("new.json", "genesis.json", false, "cannot check; use quorate verify")
		} else {
			c.expectValidInPython("new.json", "genesis.json", true)
		}
		contains(t, c.run("audit", "--home", "new2"), "valid")
	})
}

func connected(p client.PeerStatus) bool { return p.Connected }

func TestReturnAfterSeveralChanges(t *testing.T) {
	c := found(t, protocols.Default, 4, loopback).startAll()
	away, gone := c.nodes[3], c.nodes[0]
	away.stop()
	c.fails("org3 cannot be reached", "member", "remove", "org1", "--home", "org0")
	// Of three that are voted in, one never starts and one only observes.
	absent, watcher, joiner := c.initNode("absent", loopback(t)), c.newcomer("watcher"), c.newcomer("joiner")
	c.pass("member", "add", absent.name+"/member.json")
	c.pass("member", "add", "watcher/member.json", "--observer")
	c.pass("member", "add", "joiner/member.json")
	watcher.join(gone)
	joiner.join(watcher)
	joiner.awaitRole("validator")
	c.pass("member", "region", "org1", "north")
	c.pass("member", "remove", gone.name)
	gone.kill()
	c.nodes = c.nodes[1:]
	contains(t, c.run("member", "list", "--home", "org1"), "north", "joining", "observer")

	away.start()
	away.awaitRole("validator")
	c.named("org1").kill() // now the one that was away is needed
	watcher.awaitRole("observer")
	status, answer, err := watcher.call(t.Context(), http.MethodPut, "/v1/kv/k", "through an observer", "")
	if status != http.StatusOK || watcher.get("/v1/kv/k") != "through an observer" {
		t.Errorf("got %d %s %v", status, answer, err)
	}
	c.fails("only a validator", "member", "remove", "org1", "--home", "watcher")
}

func TestAccountRights(t *testing.T) {
	c := found(t, protocols.Default, 4, loopback).startAll()
	c.run("put", "secret", "1", "--home", "org0")
	c.run("put", "prices/tea", "3", "--home", "org0")
	c.account("shop", c.nodes[1], "--write", "orders/", "--read", "prices/")
	c.run("put", "orders/1", "tea", "--home", "shop")
	if got := c.run("scan", "--home", "shop"); got != "orders/1\ttea\nprices/tea\t3\n" {
		t.Errorf("a scan shows %q", got)
	}
	contains(t, c.run("history", "prices/tea", "--home", "shop"), "put 3")
	for _, args := range [][]string{{"get", "secret"}, {"history", "secret"}, {"scan", "sec"}, {"put", "prices/tea", "0"}} {
		c.fails("no right", append(args, "--home", "shop")...)
	}
	c.fails("only a validator", "account", "remove", "shop", "--home", "shop")

	db := c.open("shop")
	id := parse[struct{ ID string }](t, c.run("account", "remove", "shop", "--json", "--home", "org0")).ID
	contains(t, c.run("proposal", "list", "--home", "shop"), id, "1 of 3", "remove account shop")
	c.pass("proposal", "approve", id)
	c.agree()
	fixture.Await(t, func() error {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, _, err := db.Get(ctx, "prices/tea")
		if err == nil {
			t.Fatal("a removed account still reads")
		} else if !strings.Contains(err.Error(), "no longer knows this account") {
			return err
		}
		return nil
	})
	c.fails("does not know this account", "get", "prices/tea", "--home", "shop")
}

func TestRateLimitHoldsOneAccountOnly(t *testing.T) {
	const rate = 20
	c := found(t, protocols.Default, 4, loopback).startAll()
	c.account("greedy", c.nodes[0], "--write", "", "--rate", fmt.Sprint(rate))
	db, began := c.open("greedy"), time.Now()
	flooding, stop := context.WithCancel(t.Context())
	var done atomic.Int64
	var callers sync.WaitGroup
	for range 10 {
		callers.Go(func() {
			for flooding.Err() == nil {
				if _, err := db.Put(flooding, "flood", nil); err == nil {
					done.Add(1)
				}
			}
		})
	}
	l := startLoad(t, c.nodes[1].client(), 4)
	l.awaitMore(1000)
	stop()
	callers.Wait()
	l.finish()
	// An upper bound holds on a machine of any speed.
	if allowed := rate*(time.Since(began).Seconds()+1) + 20; done.Load() == 0 || float64(done.Load()) > allowed {
		t.Errorf("%d writes got through, and %.0f are allowed", done.Load(), allowed)
	}
}

func TestWipedValidatorRejoinsFromABackup(t *testing.T) {
	c := found(t, protocols.Default, 4, loopback).startAll()
	l := startLoad(t, c.nodes[1].client(), 4)
	l.awaitMore(200)
	c.run("backup", "live.backup", "--home", "org2")
	c.fails("never overwritten", "backup", "live.backup", "--home", "org2")
	c.write("cut.backup", c.read("live.backup")[:len(c.read("live.backup"))-9])
	for i, p := range []*process{c.nodes[0], c.nodes[3]} {
		p.kill()
		fixture.Must(t, os.RemoveAll(c.path(p.name, "data")))
		if i == 0 {
			c.fails("damaged or cut short", "restore", "cut.backup", "--home", p.name)
			c.run("restore", "live.backup", "--home", p.name)
			c.fails("never overwritten", "restore", "live.backup", "--home", p.name)
		}
		p.start()
		p.awaitRole("validator")
		if epoch := p.status().Epoch; epoch != uint64(i+1) {
			t.Errorf("%s votes in epoch %d", p.name, epoch)
		}
		l.awaitMore(50)
	}
	l.finish()
	c.agree()
	c.nodes[0].stop()
	c.run("backup", "stopped.backup", "--home", "org0")
}

func TestIPv6NamesAndAnnouncedAddresses(t *testing.T) {
	if !netns.Inside(t) {
		return
	}
	// In a namespace of its own, a test may use fixed ports.
	c := &cluster{shell: newShell(t)}
	for i, flags := range [][]string{
		{"--listen", "/ip6/::1/tcp/7001", "--announce", "/ip6/::1/tcp/7001"},
		{"--listen", "/ip4/127.0.0.1/tcp/7002", "--announce", "/dns4/localhost/tcp/7002"},
		{"--listen", "/ip6/::1/udp/7003/quic-v1", "--announce", "/ip6/::1/udp/7003/quic-v1"},
	} {
		c.newcomer(fmt.Sprint("org", i), flags...)
	}
	c.run("genesis", "org0/member.json", "org1/member.json", "org2/member.json")
	c.startAll()
	if addrs := c.nodes[1].status().Addrs; len(addrs) != 1 || !strings.HasPrefix(addrs[0], "/dns4/localhost/") {
		t.Errorf("org1 announces %s", addrs)
	}
	// All three are needed for a proof, so the client reaches each as announced.
	c.account("app", c.nodes[1], "--write", "")
	c.run("put", "k", "v", "--home", "app")
}

func TestMDNSNeedsNoAddress(t *testing.T) {
	if !netns.Inside(t) {
		return
	}
	c := found(t, protocols.Default, 3, netns.NewHost, "--mdns")
	for _, p := range c.nodes {
		p.start("--genesis", "genesis.json")
	}
	for _, p := range c.nodes {
		p.awaitRole("validator")
	}
}

// The client reaches only two of four validators directly, and the vote that ends its own account allows
// no second try for a proof. The command must not wait out its timeout for one.
func TestDecidingVoteEndsTheVotersAccount(t *testing.T) {
	for _, verb := range []string{"remove", "rotate"} {
		t.Run(verb, func(t *testing.T) {
			c := &cluster{shell: newShell(t)}
			nowhere, err := ports.Free(1)
			fixture.Must(t, err)
			hidden := []string{"--announce", fmt.Sprintf("/ip4/127.0.0.1/tcp/%d", nowhere[0])}
			for i, flags := range [][]string{nil, nil, hidden, hidden} {
				c.newcomer(fmt.Sprint("org", i), flags...)
			}
			c.genesis(protocols.Default)
			for _, p := range c.nodes {
				p.join(c.nodes[0])
			}
			for _, p := range c.nodes[:2] {
				p.awaitLinks()
			}
			subject := "org3"
			if verb == "rotate" {
				c.run("member", "new-keys", "--home", "org3")
				subject = c.path("org3", home.NextCardFile)
			}
			c.run("member", verb, subject, "--home", "org0")
			c.run("member", verb, subject, "--home", "org1")
			contains(t, c.run("member", verb, subject, "--home", "org3", "--force", "--timeout", "24h", "--json"), `"passed": true`)
		})
	}
}
