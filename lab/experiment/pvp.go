package experiment

import (
	"fmt"
	"slices"
	"time"

	"github.com/quorate-net/quorate/lab/sim"
)

var (
	// bufferingResilientDB is what all protocols have in common in the PVP paper. It sends many messages at once, so it
	// is not held to the four threads of the earlier papers. The paper gives no bandwidth, so this takes theirs.
	bufferingResilientDB = setting{macs, noFsync, wideUplink, executing(340_000), executeThread}
	// oracleCloud is the whole setting of that paper.
	oracleCloud = slices.Concat(bufferingResilientDB, setting{secp256k1HotStuff})
)

// attacked is PVP with f faulty replicas that play an attack.
func attacked(name string, attack sim.Attack) Contender {
	return Contender{Name: "pvp, " + name, protocol: pvp.protocol, attack: attack}
}

var (
	pvpWithAbsent = attacked("A1", sim.Absent)
	pvpAttacked   = []Contender{attacked("A2", sim.KeepInTheDark), attacked("A3", sim.ConflictingVotes), attacked("A4", sim.VoteForOwnOnly)}
	rccWithAbsent = Contender{Name: "rcc, A1", protocol: rcc.protocol}
)

// underAttack leaves the plain contender without faults, for comparison.
func (c Contender) underAttack(n int) sim.Setup {
	if c.Name == pvp.Name {
		return c.saturated(n)
	}
	s := c.withFaulty(n, faults(n))
	s.Attack = c.attack
	return s
}

var pvpPaper = Paper{
	Title: "Practical View-Change-Less Protocol through Rapid View Synchronization",
	Experiments: slices.Concat(
		oracleCloud.inBothSettings(Experiment{
			Name: "pvp", Title: "PVP", Contenders: []Contender{rcc, pvp, pbft, hotstuff, narwhal},
			Method:   "Batches of 100 operations, an instance for each replica, and no failure.",
			Variable: "replicas", Values: []int{4, 16, 32}, LargeValues: []int{64, 128},
			Setup: Contender.saturated,
		}),
		[]Experiment{
			oracleCloud.only(Experiment{
				Name: "pvp-failures", Title: "PVP and RCC with f replicas down", Contenders: []Contender{pvp, pvpWithAbsent, rccWithAbsent},
				Method:   "This is attack A1. The failed replicas are spread evenly, and are known to be down.",
				Variable: "replicas", Values: []int{32}, Setup: Contender.underAttack,
			}),
			oracleCloud.only(Experiment{
				Name: "pvp-waiting", Title: "PVP that waits for absent leaders", Contenders: []Contender{pvp, pvpWithAbsent},
				Method:   "32 replicas. Ours skips a leader that is down, where the paper's waits for a timer that follows the length of a view.",
				Variable: "milliseconds of waiting", Values: []int{0, 10, 20},
				Setup: func(c Contender, milliseconds int) sim.Setup {
					s := c.underAttack(32)
					if s.Faulty > 0 {
						s.LeaderWait = time.Duration(milliseconds) * time.Millisecond
					}
					return s
				},
			}),
			oracleCloud.only(Experiment{
				Name: "pvp-attacks", Title: "PVP with f liars", Contenders: slices.Concat([]Contender{pvp}, pvpAttacked),
				Method:   "They send no proposals to f honest replicas (A2), send those conflicting votes (A3), or vote only for their own proposals (A4).",
				Variable: "replicas", Values: []int{16, 32}, Setup: Contender.underAttack,
			}),
			bufferingResilientDB.oneByOne(
				Experiment{Name: "pvp-dark-causes", Title: "Attack A2, from our costs to the paper's", Method: "16 replicas.", Contenders: []Contender{pvp, pvpAttacked[0]}},
				func(c Contender) sim.Setup { return c.underAttack(16) },
			),
			oracleCloud.only(Experiment{
				Name: "pvp-instances", Title: "The number of instances", Method: "32 replicas.", Contenders: []Contender{rcc, pvp},
				Variable: "instances", Values: []int{1, 2, 4, 8, 16, 32},
				Setup: func(c Contender, instances int) sim.Setup {
					c.instances = func(int) int { return instances }
					return c.saturated(32)
				},
			}),
			oracleCloud.oneByOne(
				Experiment{Name: "pvp-causes", Title: "From our costs to the PVP paper's", Method: "32 replicas.", Contenders: []Contender{rcc, pvp, pbft, hotstuff, narwhal}},
				func(c Contender) sim.Setup { return c.saturated(32) },
			),
			oracleCloud.byThreads(Experiment{
				Name: "pvp-threads", Title: "PVP when messages are the limit", Contenders: []Contender{rcc, pvp, pbft},
				Method: "32 replicas in the paper's setting.",
			}, 4, 2, 1),
		},
	),
	Claims: []Claim{
		{"PVP over RCC", "up to 1.23", "pvp", over(rcc, pvp)},
		{"the same, with the most replicas", "1.23 with 128", "pvp", inLastColumn(over(rcc, pvp))},
		{"PVP's latency over RCC's", "down to 0.68", "pvp", latencyOver(rcc, pvp)},
		{"PVP over PBFT", "up to 5.30", "pvp", over(pbft, pvp)},
		{"PVP over the bound for Narwhal", "up to 3.96", "pvp", over(narwhal, pvp)},
		{"PVP over HotStuff", "up to 39", "pvp", over(hotstuff, pvp)},
		{"what f absent replicas leave of PVP", "0.46 with 32, 0.59 with 128", "pvp-failures", inEachColumn(over(pvp, pvpWithAbsent))},
		{"with those, PVP over RCC", "above 1 with 128", "pvp-failures", inEachColumn(over(rccWithAbsent, pvpWithAbsent))},
		attackClaim(0), attackClaim(1), attackClaim(2),
	},
}

func attackClaim(i int) Claim {
	text := fmt.Sprintf("what attack A%d leaves of PVP", i+2)
	return Claim{text, "more than A1 does", "pvp-attacks", inEachColumn(over(pvp, pvpAttacked[i]))}
}
