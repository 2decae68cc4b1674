package experiment

import (
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/lab/sim"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/p2p/wan"
)

// acrossRegions is the GeoBFT paper's setting. The links between regions are its own in either.
var acrossRegions = setting{noFsync, wideUplink, executeThread, fourThreads, waitingClients}

var againstGeoBFT = []Contender{pbft, geobft, zyzzyva, parallelHotStuff, steward}

// inRegions has equal regions, with load from each that fills the windows of all who propose.
func (c Contender) inRegions(regions, nodes, ops int) sim.Setup {
	s := sim.Setup{Protocol: c.protocol, LaidOutAs: c.laidOutAs, Nodes: nodes, Regions: wan.Regions[:regions], Ops: ops, Limits: fixedBatches}
	switch {
	case c.Name == membership.Regional:
		s.Pending = 24
	case c.routing() == membership.ByDigest:
		// A chain's pace changes with its leader's region. So the chains drift apart, and many
		// requests wait for the slowest.
		s.Pending, s.Lap = 3*pendingForEach*nodes, pendingForEach*nodes*regions
	default:
		s.Pending = 30 / regions
	}
	return s
}

var geobftPaper = Paper{
	Title: "ResilientDB: Global Scale Resilient Blockchain Fabric",
	Experiments: append(
		acrossRegions.inBothSettings(
			Experiment{
				Name: "regions", Title: "The number of regions", Contenders: againstGeoBFT,
				Method:   "60 replicas in equal regions, with load from each, and batches of 100 operations.",
				Variable: "regions", LargeValues: []int{2, 4, 6},
				Setup: func(c Contender, regions int) sim.Setup { return c.inRegions(regions, 60/regions, batchOps) },
			},
			Experiment{
				Name: "region-size", Title: "The size of a region", Contenders: againstGeoBFT,
				Method:   "Four regions, and batches of 100 operations.",
				Variable: "replicas in each region", Values: []int{4, 7}, LargeValues: []int{15},
				Setup: func(c Contender, nodes int) sim.Setup { return c.inRegions(4, nodes, batchOps) },
			},
			Experiment{
				Name: "region-batch", Title: "Batch size across regions", Contenders: againstGeoBFT, Method: "Four regions of seven.",
				Variable: "operations in a batch", Values: []int{10, 100, 300},
				Setup: func(c Contender, ops int) sim.Setup { return c.inRegions(4, 7, ops) },
			},
			Experiment{
				Name: "region-failure", Title: "A failed backup across regions", Contenders: againstGeoBFT[:4],
				Method:   "Four regions, and batches of 100 operations. One replica is down.",
				Variable: "replicas in each region", Values: []int{4, 7},
				Setup: func(c Contender, nodes int) sim.Setup {
					s := c.inRegions(4, nodes, batchOps)
					s.Faulty = 1
					return s
				},
			},
		),
		Experiment{
			Name: "regions-default", Title: "Regions, with growing batches", Contenders: []Contender{pbft, geobft, zyzzyva, steward, poe},
			Method:   "60 replicas in equal regions. Batches grow with the load, as they do on a real node.",
			Variable: "regions", LargeValues: []int{2, 4, 6},
			Setup: func(c Contender, regions int) sim.Setup {
				s := c.inRegions(regions, 60/regions, batchOps)
				s.Pending, s.Limits = max(256, s.Pending), consensus.Limits{}
				return s
			},
		},
		windowInFourRegions, windowInTwoRegions, leadOfSteward, dearSignatures,
	),
	Claims: []Claim{
		{"GeoBFT over PBFT, by the number of regions", "up to 3.1", "regions", over(pbft, geobft)},
		{"the same, with growing batches", "", "regions-default", over(pbft, geobft)},
		{"GeoBFT over HotStuff, by the number of regions", "up to 1.3", "regions", over(parallelHotStuff, geobft)},
		{"GeoBFT over Zyzzyva", "a little less than over PBFT", "regions", over(zyzzyva, geobft)},
		{"GeoBFT over Steward", "more than over any other", "regions", over(steward, geobft)},
		{"over PBFT, in four regions", "2.9 with 15", "region-size", inLastColumn(over(pbft, geobft))},
		{"over HotStuff, in four regions", "1.2 with 15", "region-size", inLastColumn(over(parallelHotStuff, geobft))},
		{"over PBFT, by batch size", "up to 6.0", "region-batch", over(pbft, geobft)},
		{"over HotStuff, by batch size", "up to 1.6", "region-batch", over(parallelHotStuff, geobft)},
		{"with a failed backup, over Zyzzyva", "Zyzzyva all but stops", "region-failure", over(zyzzyva, geobft)},
	},
}
