package experiment

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/geobft"
	"github.com/quorate-net/quorate/consensus/pbft"
	"github.com/quorate-net/quorate/consensus/poe"
	"github.com/quorate-net/quorate/consensus/pvp"
	"github.com/quorate-net/quorate/consensus/rcc"
	"github.com/quorate-net/quorate/lab/sim"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/p2p/wan"
)

// instances keeps the large runs short, as a round's messages grow with n² for each.
const instances = 8

// The first protocol of each list is the one that the others are compared with.
var (
	local    = []consensus.Protocol{pbft.Protocol, poe.Protocol, poe.Linear, rcc.Protocol, pvp.Protocol}
	regional = []consensus.Protocol{pbft.Protocol, poe.Protocol, geobft.Protocol}
	fixed    = consensus.Limits{BatchRequests: 1}
)

// standard is the papers' usual setting: each request is one batch.
func standard(p consensus.Protocol, nodes, ops int) sim.Setup {
	s := sim.Setup{Nodes: nodes, Instances: instances, Ops: ops, Pending: 16, Limits: fixed}
	switch (membership.Ordering{Protocol: p.Name}).Routing() {
	case membership.ByClient:
		s.Pending = 32
	case membership.ByDigest:
		s.Pending = max(32, nodes) // a request waits for its validator's turn to lead
	}
	return s
}

func regions(count int) sim.Setup {
	return sim.Setup{Nodes: 60 / count, Regions: wan.Regions[:count], Ops: 100}
}

// All is the experiments, in the order of the report.
var All = []Experiment{
	{
		Name: "replicas", Title: "Number of replicas", Variable: "replicas", Protocols: local, Values: []int{4, 16, 32, 64, 128},
		Method: "Batches of 100 operations, and no failure.",
		Setup:  func(p consensus.Protocol, n int) sim.Setup { return standard(p, n, 100) },
	},
	{
		Name: "batch", Title: "Batch size", Variable: "operations in a batch", Protocols: local, Values: []int{10, 50, 100, 200, 400},
		Method: "16 replicas.",
		Setup:  func(p consensus.Protocol, ops int) sim.Setup { return standard(p, 16, ops) },
	},
	{
		Name: "failures", Title: "Failed replicas", Variable: "failed replicas", Protocols: local, Values: []int{0, 1, 10},
		Method: "32 replicas, so f is 10. The failed ones are spread evenly, and are known to be down.",
		Setup: func(p consensus.Protocol, dead int) sim.Setup {
			s := standard(p, 32, 100)
			s.Faulty = dead
			return s
		},
	},
	{
		Name: "primary", Title: "A primary fails", Variable: "milliseconds", Protocols: local, Step: 500 * time.Millisecond,
		Values: []int{500, 1000, 1500, 2000, 2500, 3000, 3500, 4000, 4500, 5000},
		Method: "16 replicas with 100 Mbit/s. The first loses power at 1,000 ms, so the others must wait for a timeout of 1 s.",
		Setup: func(p consensus.Protocol, _ int) sim.Setup {
			s := standard(p, 16, 100)
			s.Uplink = 100e6
			s.WarmUp, s.Kill, s.Duration = 500*time.Millisecond, time.Second, 5*time.Second
			return s
		},
	},
	{
		Name: "order", Title: "Out-of-order processing", Variable: "mode", Protocols: local[:3], Values: []int{0, 1, 2},
		Labels: []string{"in order", "out of order", "and growing batches"},
		Method: "31 replicas, 15 ms apart, and requests of 10 kB (185 operations).",
		Setup: func(_ consensus.Protocol, mode int) sim.Setup {
			s := sim.Setup{Nodes: 31, Delay: 15 * time.Millisecond, Ops: 185, Pending: []int{4, 32, 128}[mode]}
			s.Limits = []consensus.Limits{{BatchRequests: 1, RoundsInFlight: 1}, fixed, {}}[mode]
			return s
		},
	},
	{
		Name: "regions", Title: "Regions, with fixed batches", Variable: "regions", Protocols: regional, Values: []int{1, 2, 3, 4, 5, 6},
		Method: "60 replicas in equal regions, with load from each, and batches of 100 operations.",
		Setup: func(p consensus.Protocol, count int) sim.Setup {
			s := regions(count)
			// Each primary gets enough to fill its window.
			s.Pending, s.Limits = 24, fixed
			if p.Name != membership.Regional {
				s.Pending = 30 / count
			}
			return s
		},
	},
	{
		Name: "regions-default", Title: "Regions, with growing batches", Variable: "regions", Protocols: regional, Values: []int{1, 2, 3, 4, 5, 6},
		Method: "The same, but batches grow with the load, as they do on a real node.",
		Setup: func(_ consensus.Protocol, count int) sim.Setup {
			s := regions(count)
			s.Pending = 256
			return s
		},
	},
	{
		Name: "check", Title: "A run to check against real processes", Variable: "callers in each region", Protocols: regional, Values: []int{1},
		Method: "Four replicas in each of oregon, iowa and belgium, and single writes from each region.",
		Setup: func(_ consensus.Protocol, callers int) sim.Setup {
			return sim.Setup{
				Nodes: 4, Regions: []string{"oregon", "iowa", "belgium"}, Ops: 1, Pending: callers, WarmUp: 2 * time.Second, Duration: 15 * time.Second,
			}
		},
	},
}
