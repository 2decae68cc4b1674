package e2e

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"sync"
	"testing"
	"time"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/membership/fixture"
)

var snapshotKeys = flag.Int("keys", 30_000, "keys in the network that a node joins by snapshot")

func (p *process) peakMemory() string {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	return regexp.MustCompile(`VmHWM:.*`).FindString(string(status))
}

func fill(t *testing.T, db *client.Client, keys int) {
	const callers, perTxn = 32, 250
	var running sync.WaitGroup
	for caller := range callers {
		running.Go(func() {
			for first := caller * perTxn; first < keys && !t.Failed(); first += callers * perTxn {
				var txn client.Txn
				for i := first; i < min(keys, first+perTxn); i++ {
					txn.Then = append(txn.Then, client.Put(fmt.Sprintf("key/%08d", i), fmt.Appendf(nil, "%032d", i)))
				}
				if _, _, err := db.Txn(t.Context(), txn); err != nil {
					t.Error(err)
				}
			}
		})
	}
	running.Wait()
}

func TestJoinAPrunedNetworkBySnapshot(t *testing.T) {
	c := found(t, protocols.Default, 4, loopback).startAll()
	db := c.nodes[0].client()
	fill(t, db, *snapshotKeys)
	// Pruning starts after the load, so that one snapshot holds all the keys.
	for i := range 40 {
		_, err := db.Put(t.Context(), "filler", fmt.Append(nil, i))
		fixture.Must(t, err)
	}
	for _, p := range c.nodes {
		p.stop()
		c.write(p.name+"/config.toml", "retain_blocks = 8\n"+c.read(p.name, "config.toml"))
	}
	c.startAll()
	l := startLoad(t, db, 1)
	for _, p := range c.nodes {
		p.await(func(s client.Status) bool { return s.Pruned > 0 })
	}
	contains(t, c.nodes[0].get("/v1/blocks/1"), "pruned")

	p := c.newcomer("newcomer")
	c.pass("member", "add", "newcomer/member.json")
	began := time.Now()
	p.join(c.nodes[2])
	p.awaitRole("validator")
	t.Logf("joined a network of %d keys in %v; %s", *snapshotKeys, time.Since(began).Round(time.Millisecond), p.peakMemory())
	l.finish()
	last := *snapshotKeys - 1
	if got := p.get(fmt.Sprintf("/v1/kv/key/%08d?stale=true", last)); got != fmt.Sprintf("%032d", last) || p.status().Pruned == 0 {
		t.Errorf("the last key is %q, and the status %+v", got, p.status())
	}
	if history, err := db.History(t.Context(), "key/00000000", 0, 0); err != nil || history.Pruned == 0 || len(history.Items) > 0 {
		t.Errorf("got %+v, %v", history, err)
	}
	for _, p := range []*process{p, c.nodes[0]} {
		p.stop()
		contains(t, c.run("audit", "--home", p.name), "valid", "certified snapshot")
	}
}
