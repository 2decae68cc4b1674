package experiment

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/lab/sim"
)

var (
	// resilientDB is what all protocols have in common in the PoE and RCC papers. The latter measures the rate of execution.
	resilientDB = setting{macs, noFsync, wideUplink, executing(217_000), executeThread, fourThreads}
	// googleCloud is the whole setting of those papers.
	googleCloud = slices.Concat(resilientDB, setting{thresholdHotStuff, waitingClients})
)

var withOnePrimary = []Contender{pbft, poe, poeLinear, sbft, zyzzyva, hotstuff}

// byReplicas has the sizes of the PoE and RCC papers.
func byReplicas(name, title string, failed int, contenders []Contender) Experiment {
	e := Experiment{
		Name: name, Title: title, Method: "Batches of 100 operations, and no failure.", Contenders: contenders,
		Variable: "replicas", Values: []int{4, 16, 32}, LargeValues: []int{64, 91},
		Setup: func(c Contender, n int) sim.Setup { return c.withFaulty(n, failed) },
	}
	if failed > 0 {
		e.Method = "Batches of 100 operations. One backup is down, and known to be."
	}
	return e
}

func (c Contender) withFaulty(n, faulty int) sim.Setup {
	s := c.saturated(n)
	s.Faulty = faulty
	return s
}

var poePaper = Paper{
	Title: "Proof-of-Execution: Reaching Consensus through Fault-Tolerant Speculation",
	Experiments: append(
		googleCloud.inBothSettings(
			byReplicas("replicas", "One primary", 0, withOnePrimary),
			byReplicas("failed-backup", "One primary and a failed backup", 1, withOnePrimary),
		),
		slices.Concat(googleCloud, setting{cheapBLS}).oneByOne(
			Experiment{Name: "poe-causes", Title: "From our costs to the PoE paper's", Method: "32 replicas, one of them down.", Contenders: withOnePrimary},
			func(c Contender) sim.Setup { return c.withFaulty(32, 1) },
		),
		googleCloud.only(Experiment{
			Name: "waiting-clients", Title: "Zyzzyva and the number of clients", Contenders: []Contender{poe, zyzzyva},
			Method:   "16 replicas, one of them down. The other experiments keep 32 batches pending.",
			Variable: "pending batches", Values: []int{32, 96, 320},
			Setup: func(c Contender, pending int) sim.Setup {
				s := c.withFaulty(16, 1)
				s.Pending = pending
				return s
			},
		}),
	),
	Claims: []Claim{
		{"PoE over PBFT", "up to 1.35", "replicas", over(pbft, poe)},
		{"PoE over SBFT", "up to 1.27", "replicas", over(sbft, poe)},
		{"PoE over HotStuff", "up to 21", "replicas", over(hotstuff, poe)},
		{"PoE over Zyzzyva", "0.80 to 0.87", "replicas", over(zyzzyva, poe)},
		{"with a failed backup, over PBFT", "up to 1.43", "failed-backup", over(pbft, poe)},
		{"with a failed backup, over SBFT", "up to 1.72", "failed-backup", over(sbft, poe)},
		{"with a failed backup, over HotStuff", "up to 24", "failed-backup", over(hotstuff, poe)},
		{"with a failed backup, over Zyzzyva", "up to 62", "failed-backup", over(zyzzyva, poe)},
	},
}

// exampleOps make a request of 10 kB.
const exampleOps = 185

var poeJournalPaper = Paper{
	Title: "On the Correctness of Speculative Consensus",
	Experiments: []Experiment{{
		Name: "order", Title: "Out-of-order processing", Contenders: []Contender{pbft, poe, poeLinear},
		Method:   "Example 5.6: 31 replicas, 15 ms apart, and requests of 10 kB (185 operations).",
		Variable: "mode", Values: []int{0, 1, 2, 3},
		Labels: []string{"in order", "out of order", "and growing batches", "and 8 Gbit/s"},
		Setup: func(c Contender, mode int) sim.Setup {
			s := sim.Setup{Protocol: c.protocol, Nodes: 31, Delay: 15 * time.Millisecond, Ops: exampleOps}
			s.Pending = []int{4, 32, 128, 1024}[mode]
			s.Limits = []consensus.Limits{{BatchRequests: 1, RoundsInFlight: 1}, fixedBatches, {}, {}}[mode]
			s.Uplink = []int{1e9, 1e9, 1e9, 8e9}[mode]
			return s
		},
	}},
	Claims: []Claim{
		{"PoE's requests a second, in order", "22", "order", requestsPerSecond(poe, 0, exampleOps)},
		{"and out of order", "3,028", "order", requestsPerSecond(poe, 1, exampleOps)},
	},
}
