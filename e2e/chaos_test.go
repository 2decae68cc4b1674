package e2e

import (
	"cmp"
	"context"
	"flag"
	"math/rand/v2"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/testnet/netns"
)

var (
	chaosFor      = flag.Duration("chaos", 6*time.Second, "how long each chaos run lasts")
	chaosSeed     = flag.Uint64("chaos-seed", 1, "fixes the order of faults, though not the timing of real processes")
	chaosProtocol = flag.String("chaos-protocol", "", "run only this protocol")
	chaosRate     = flag.String("chaos-link-rate", "10mbit", "each node's rate in TestChaosOnSlowLinks")
	chaosDelay    = flag.String("chaos-link-delay", "10ms", "the one-way delay in TestChaosOnSlowLinks")
)

func TestChaosWithPartitions(t *testing.T) {
	t.Parallel()
	if netns.Inside(t) {
		chaosOnEach(t, netns.NewHost)
	}
}

func TestChaosOnLoopback(t *testing.T) {
	if netns.Unavailable() == "" {
		t.Skip("TestChaosWithPartitions does all this and more")
	}
	chaosOnEach(t, loopback)
}

func TestChaosOnSlowLinks(t *testing.T) {
	t.Parallel()
	eachProtocol(t, func(t *testing.T, protocol string) {
		chosen := cmp.Or(*chaosProtocol, protocols.Default)
		if protocol != chosen && !*thorough {
			t.Skip("needs -thorough or -chaos-protocol")
		}
		c := onLinks(t, protocol, *chaosRate, *chaosDelay)
		running, stop := context.WithCancel(t.Context())
		var writer sync.WaitGroup
		defer writer.Wait()
		defer stop()
		db := c.nodes[1].client()
		writer.Go(func() { writeLargeValues(running, t, db) })
		c.runChaos(stop)
	})
}

// writeLargeValues keeps the links busy, so that faults strike while payloads are under way.
func writeLargeValues(running context.Context, t *testing.T, db *client.Client) {
	for running.Err() == nil {
		_, _, err := db.Txn(running, client.Txn{Then: []client.Op{client.Put("large", make([]byte, 200<<10))}})
		if err != nil && running.Err() == nil {
			t.Error(err)
			return
		}
	}
}

func chaosOnEach(t *testing.T, newHost func(testing.TB) netns.Host) {
	eachProtocol(t, func(t *testing.T, protocol string) {
		if *chaosProtocol != "" && *chaosProtocol != protocol {
			t.Skip("not chosen")
		}
		regions := []string{"north"}
		if protocol == membership.Regional {
			regions = append(regions, "south")
		}
		foundRegions(t, protocol, newHost, regions...).startAll().runChaos(func() {})
	})
}

// runChaos strikes the nodes under load, calls heal, and checks what the callers saw.
func (c *cluster) runChaos(heal func()) {
	t := c.t
	running, stop := context.WithCancel(t.Context())
	defer stop()
	h := startHistory(running, c)
	n := nemesis{cluster: c, rng: rand.New(rand.NewPCG(*chaosSeed, 0)), done: map[string]int{}}
	for end := time.Now().Add(*chaosFor); time.Now().Before(end) && !t.Failed(); {
		h.awaitMore(50)
		n.strike()
	}
	h.awaitMore(50)
	stop()
	heal()
	h.check()
	t.Logf("faults: %v; %d blocks", n.done, c.agree())
	for _, p := range c.nodes {
		if s := p.status(); len(s.Evidence) > 0 {
			t.Errorf("an honest node contradicted itself: %+v", s.Evidence)
		}
		p.stop()
	}
	contains(t, c.run("audit", "--home", c.nodes[0].name), "valid")
}

// nemesis does one fault at a time, and undoes it.
type nemesis struct {
	*cluster
	rng  *rand.Rand
	done map[string]int
	// deck is the faults still to come before any repeats.
	deck []string
}

// victims is often the primary, and sometimes more than the network can spare.
func (n *nemesis) victims() []*process {
	chosen := []*process{n.named(n.nodes[n.rng.IntN(len(n.nodes))].status().Primary)}
	if n.rng.IntN(2) == 0 {
		chosen = nil
		for _, i := range n.rng.Perm(len(n.nodes))[:[]int{1, 1, 2, len(n.nodes)}[n.rng.IntN(4)]] {
			chosen = append(chosen, n.nodes[i])
		}
	}
	return chosen
}

func (n *nemesis) strike() {
	if len(n.deck) == 0 {
		n.deck = []string{"kill", "pause"}
		if n.nodes[0].host.Namespace != "" {
			n.deck = append(n.deck, "partition", "one-way partition")
		}
		n.rng.Shuffle(len(n.deck), func(i, j int) { n.deck[i], n.deck[j] = n.deck[j], n.deck[i] })
	}
	fault, victims := n.deck[0], n.victims()
	n.deck = n.deck[1:]
	n.done[fault]++
	var undo []func()
	for _, p := range victims {
		undo = append(undo, n.apply(fault, p))
	}
	// This is the length of the fault, not a wait for anything.
	time.Sleep(time.Duration(n.rng.Int64N(int64(min(*chaosFor/4, 7*time.Second)))))
	for _, restore := range undo {
		restore()
	}
}

func (n *nemesis) apply(fault string, p *process) (undo func()) {
	switch fault {
	case "kill":
		p.kill()
		return func() { p.start() }
	case "pause":
		p.signal(syscall.SIGSTOP)
		return func() { p.signal(syscall.SIGCONT) }
	}
	// Clients still reach the node, and may be shown a stale state.
	for _, other := range n.nodes {
		if other != p {
			p.host.DropFrom(n.t, other.host)
			if fault == "partition" {
				other.host.DropFrom(n.t, p.host)
			}
		}
	}
	return func() {
		for _, other := range n.nodes {
			other.host.Heal(n.t)
		}
	}
}
