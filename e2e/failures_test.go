package e2e

import (
	"fmt"
	"slices"
	"testing"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/consensus/protocols"
)

// The first node is the first primary, and the next ones are aggregators and leaders.
func TestSevenNodesCommitWithTwoKilled(t *testing.T) {
	names := []string{"poe-linear", "rcc", "pvp"}
	if *thorough {
		for _, p := range protocols.ForComparison {
			names = append(names, p.Name)
		}
	}
	for _, protocol := range names {
		t.Run(protocol, func(t *testing.T) {
			c := found(t, protocol, 7, loopback).startAll()
			l := startLoad(t, c.nodes[6].client(), 32)
			l.awaitMore(300)
			c.nodes[0].kill()
			c.nodes[2].kill()
			c.nodes = slices.Concat(c.nodes[1:2], c.nodes[3:])
			l.awaitMore(300)
			c.nodes[0].awaitHeight(l.finish())
			// Each of these is the last before a silence, and every node has had its turn.
			for i := range 7 {
				height := c.agree()
				c.run("put", "last", fmt.Sprint(i), "--home", "org6")
				c.nodes[0].await(func(s client.Status) bool { return s.Height > height })
			}
			c.nodes[0].stop()
			contains(t, c.run("audit", "--home", c.nodes[0].name), "valid")
		})
	}
}

func TestAggregatedSharesBetweenRegions(t *testing.T) {
	s := upTestnet(t, "--regions", "north,south", "--aggregate-shares")
	s.run("put", "k", "v", "--home", s.path(".testnet", "client-south"))
	contains(t, s.run("get", "k"), "v")
	contains(t, s.read(".testnet", "genesis.json"), `"aggregate_shares": true`)
}
