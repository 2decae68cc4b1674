package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// onLinks makes a testnet whose nodes have lines of the rate and delay, and runs them itself,
// so that a test can kill and pause them. GeoBFT gets two regions.
func onLinks(t *testing.T, protocol, rate, delay string) *cluster {
	flags := []string{"--protocol", protocol, "--link-rate", rate, "--link-delay", delay}
	if protocol == membership.Regional {
		flags = append(flags, "--regions", "north,south", "--nodes", "4")
	}
	s := upTestnet(t, flags...)
	s.run("testnet", "down")
	c := &cluster{shell: shell{t: t, dir: s.path(".testnet")}}
	for _, node := range s.manifest().Nodes {
		p := &process{shell: c.shell, name: node.Name, api: strings.TrimPrefix(node.API, "http://"), addr: node.Addr}
		p.token = strings.TrimSpace(c.read(p.name, "api.token"))
		t.Cleanup(p.end)
		p.start()
		c.nodes = append(c.nodes, p)
	}
	for _, p := range c.nodes {
		p.awaitLinks()
	}
	return c
}

func (c *cluster) bytesSent() (total uint64) {
	for _, p := range c.nodes {
		for _, peer := range p.status().Peers {
			total += peer.BytesSent
		}
	}
	return total
}

// requireNobodyReplaced leaves out the views of PVP, which change with every block.
func (c *cluster) requireNobodyReplaced() {
	c.t.Helper()
	for _, p := range c.nodes {
		if s := p.status(); s.View > 0 && (membership.Ordering{Protocol: s.Protocol}).Routing() != membership.ByDigest {
			c.t.Errorf("%s is in view %d: %s", s.Name, s.View, s.Diagnosis)
		}
	}
}

func TestALargeWriteCrossesSlowLinksOnce(t *testing.T) {
	t.Parallel()
	const size = 1_000_000
	eachProtocol(t, func(t *testing.T, protocol string) {
		c := onLinks(t, protocol, "20mbit", "5ms")
		sentBefore, began := c.bytesSent(), time.Now()
		status, answer, err := c.nodes[2].call(t.Context(), http.MethodPut, "/v1/kv/large", strings.Repeat("x", size), "")
		if status != http.StatusOK {
			t.Fatalf("the write gives %d %s %v", status, answer, err)
		}
		took := time.Since(began)
		c.agree()
		c.requireNobodyReplaced()

		copies := float64(c.bytesSent()-sentBefore) / size
		// A lower bound holds on any machine: two copies take 0.8 s on one line.
		if copies >= float64(3*len(c.nodes)) || took < 800*time.Millisecond {
			t.Error("it is over the budget of bytes, or the links are not slow")
		}
		t.Logf("%.1f copies were sent, and it took %v", copies, took.Round(time.Millisecond))
	})
}

func TestOverloadIsAnsweredWith429AndTheRestCommits(t *testing.T) {
	const writers = 100
	someProtocols(t, func(t *testing.T, protocol string) {
		c := onLinks(t, protocol, "2mbit", "5ms")
		entry, statuses := c.nodes[1], make([]int, writers)
		var calls sync.WaitGroup
		for i := range writers {
			calls.Go(func() {
				statuses[i], _, _ = entry.call(t.Context(), http.MethodPut, fmt.Sprint("/v1/kv/k", i), strings.Repeat("x", 30_000), "")
			})
		}
		calls.Wait()
		entry.await(func(s client.Status) bool { return s.Pending == 0 })
		c.agree()
		c.requireNobodyReplaced()

		counts := map[int]int{}
		for i, status := range statuses {
			counts[status]++
			stored, _, err := entry.call(t.Context(), http.MethodGet, fmt.Sprint("/v1/kv/k", i, "?stale=true"), "", "")
			fixture.Must(t, err)
			if (stored == http.StatusOK) == (status == http.StatusTooManyRequests) {
				t.Errorf("a write was answered with %d, and a read of it with %d", status, stored)
			}
		}
		if counts[http.StatusOK] == 0 || counts[http.StatusTooManyRequests] == 0 {
			t.Error("the writes were not partly accepted and partly refused")
		}
		t.Logf("answers by status: %v", counts)
	})
}

func TestBadLinkFlagsAreRefused(t *testing.T) {
	s := newShell(t)
	s.fails("such as 10mbit", "testnet", "up", "--link-rate", "10")
	s.fails("delay must be from 0 to 2s", "testnet", "up", "--link-delay", "9s")
}
