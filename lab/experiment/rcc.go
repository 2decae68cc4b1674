package experiment

import (
	"slices"

	"github.com/quorate-net/quorate/lab/sim"
)

var (
	// rccSizes have an instance for each replica, for f+1 of them, and for three.
	rccSizes    = []Contender{rcc, rccOfFPlusOne, rccOfThree}
	againstRCC  = slices.Concat([]Contender{pbft, sbft, zyzzyva, hotstuff}, rccSizes)
	rccVariants = []Contender{rcc, rccZyzzyva, rccSBFT}
)

var rccPaper = Paper{
	Title: "RCC: Resilient Concurrent Consensus for High-Throughput Secure Transaction Processing",
	Experiments: append(
		googleCloud.inBothSettings(
			byReplicas("rcc", "RCC", 0, againstRCC),
			byReplicas("rcc-failed-backup", "RCC and a failed replica", 1, againstRCC),
			byReplicas("rcc-variants", "RCC over PBFT, Zyzzyva and SBFT", 0, rccVariants),
		),
		slices.Concat(resilientDB, setting{cheapBLS}).oneByOne(
			Experiment{
				Name: "rcc-causes", Title: "From our costs to the RCC paper's", Method: "32 replicas, and no failure.",
				Contenders: []Contender{rcc, pbft, rccZyzzyva, rccSBFT},
			},
			func(c Contender) sim.Setup { return c.saturated(32) },
		),
		slices.Concat(resilientDB, setting{cheapBLS}).byThreads(Experiment{
			Name: "rcc-threads", Title: "RCC's variants when messages are the limit", Contenders: rccVariants,
			Method: "32 replicas in the paper's setting, with BLS as cheap as Ed25519.",
		}, 4, 2, 1),
	),
	Claims: []Claim{
		{"RCC over PBFT", "up to 1.83", "rcc", over(pbft, rccSizes...)},
		{"RCC over SBFT", "up to 2", "rcc", over(sbft, rccSizes...)},
		{"RCC over HotStuff", "up to 33", "rcc", over(hotstuff, rccSizes...)},
		{"RCC over Zyzzyva", "up to 1.45", "rcc", over(zyzzyva, rccSizes...)},
		{"with a failure, over PBFT", "up to 1.53", "rcc-failed-backup", over(pbft, rccSizes...)},
		{"with a failure, over SBFT", "up to 2.77", "rcc-failed-backup", over(sbft, rccSizes...)},
		{"with a failure, over HotStuff", "up to 38", "rcc-failed-backup", over(hotstuff, rccSizes...)},
		{"with a failure, over Zyzzyva", "up to 82", "rcc-failed-backup", over(zyzzyva, rccSizes...)},
		{"RCC-Z over RCC-P", "up to 2.78", "rcc-variants", over(rcc, rccZyzzyva)},
		{"RCC-S over RCC-P", "up to 3.33", "rcc-variants", over(rcc, rccSBFT)},
	},
}
