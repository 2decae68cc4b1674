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
		Method:   "Single writes. The replicas are 50 ms apart each way, and the client is near them all.",
		Variable: "replicas", Values: []int{4, 7},
		Setup: func(c Contender, n int) sim.Setup {
			return sim.Setup{
				Protocol: c.protocol, Nodes: n, Delay: 50 * time.Millisecond, ClientDelay: 250 * time.Microsecond,
				Ops: 1, Pending: 1, WarmUp: time.Second, Duration: 8 * time.Second,
			}
		},
	},
	{
		Name: "check-lines", Title: "Full lines, to check against real processes", Contenders: everyProtocol(),
		Method:   "One client keeps 64 transactions of 100 operations pending. The replicas have lines of 10 Mbit/s and 10 ms.",
		Variable: "replicas", Values: []int{4, 7},
		Setup: Contender.onFullLines,
	},
	{
		Name: "check-queue", Title: "Full lines on which votes wait", Contenders: []Contender{poe, pvp},
		Method:   "The same, but a vote waits 50 ms if its line is sending a payload, as it does behind a real sender's queue.",
		Variable: "replicas", Values: []int{4, 7},
		Setup: func(c Contender, n int) sim.Setup {
			s := c.onFullLines(n)
			s.LineQueue = 50 * time.Millisecond
			return s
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

func (c Contender) onFullLines(n int) sim.Setup {
	return sim.Setup{
		Protocol: c.protocol, Nodes: n, Uplink: 10e6, Delay: 10 * time.Millisecond, ClientDelay: 250 * time.Microsecond,
		Ops: batchOps, Pending: 64, Clients: 1, WarmUp: 4 * time.Second, Duration: 20 * time.Second,
	}
}
