package experiment

import (
	"time"

	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/lab/sim"
)

var recommendedInOneRegion = []Contender{pbft, poe, poeLinear, rcc, pvp}

// furtherExperiments back no headline figure.
var furtherExperiments = []Experiment{
	{
		Name: "batch", Title: "Batch size", Method: "16 replicas.", Contenders: recommendedInOneRegion,
		Variable: "operations in a batch", Values: []int{10, 50, 100, 200, 400},
		Setup: func(c Contender, ops int) sim.Setup {
			s := c.saturated(16)
			s.Ops = ops
			return s
		},
	},
	{
		Name: "primary", Title: "A primary fails", Contenders: recommendedInOneRegion,
		Method:   "16 replicas with 100 Mbit/s. The first loses power at 1,000 ms, so the others must wait for a timeout of 1 s.",
		Variable: "milliseconds", Step: 500 * time.Millisecond,
		Values: []int{500, 1000, 1500, 2000, 2500, 3000, 3500, 4000, 4500, 5000, 5500, 6000, 6500, 7000},
		Setup: func(c Contender, _ int) sim.Setup {
			c.instances = func(int) int { return 8 }
			s := c.saturated(16)
			s.Uplink, s.Pending = 100e6, pendingForOne
			s.WarmUp, s.Kill, s.Duration = 500*time.Millisecond, time.Second, 7*time.Second
			return s
		},
	},
	{
		Name: "check", Title: "A lone writer, to check against real processes", Contenders: everyProtocol(),
		Method:   "Single writes. The links between replicas have the delay each way, and the client is near them all.",
		Variable: "replicas and delay", Values: []int{0, 1, 2, 3}, Labels: []string{"4, 10 ms", "7, 10 ms", "4, 50 ms", "7, 50 ms"},
		Setup: func(c Contender, column int) sim.Setup {
			n := []int{4, 7, 4, 7}[column]
			delay := []time.Duration{10, 10, 50, 50}[column] * time.Millisecond
			return sim.Setup{
				Protocol: c.protocol, Nodes: n, Delay: delay, ClientDelay: 250 * time.Microsecond,
				Ops: 1, Pending: 1, WarmUp: time.Second, Duration: 8 * time.Second,
			}
		},
	},
	{
		Name: "check-regions", Title: "Three regions, to check against real processes", Contenders: []Contender{pbft, poe, geobft},
		Method:   "Four replicas in each of oregon, iowa and belgium, and single writes from each region.",
		Variable: "callers in each region", Values: []int{1},
		Setup: func(c Contender, callers int) sim.Setup {
			return sim.Setup{
				Protocol: c.protocol, Nodes: 4, Regions: []string{"oregon", "iowa", "belgium"},
				Ops: 1, Pending: callers, WarmUp: 2 * time.Second, Duration: 15 * time.Second,
			}
		},
	},
}

func everyProtocol() (all []Contender) {
	for _, p := range protocols.All {
		all = append(all, named(p.Name))
	}
	return all
}
