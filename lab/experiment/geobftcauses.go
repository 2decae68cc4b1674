package experiment

import (
	"fmt"
	"time"

	"github.com/quorate-net/quorate/lab/sim"
)

// doubleWindow lets each of GeoBFT's primaries fill the whole window of its backups. A real one keeps to
// half, so that it does not lose a backup that lags. HotStuff's chains have no such limit to lift.
var doubleWindow = factor{"32 rounds in flight", func(c Contender, s *sim.Setup) {
	if c.Name == geobft.Name {
		s.RoundsInFlight, s.Pending = 32, 2*s.Pending
	}
}}

var allThreads = factor{"15 threads for messages", func(_ Contender, s *sim.Setup) { s.Cores = 1 + 15 }}

var (
	windowInFourRegions = beyondThePaper("region-limits-4", 4, setting{doubleWindow})
	windowInTwoRegions  = beyondThePaper("region-limits-2", 2, setting{doubleWindow, allThreads})
)

// beyondThePaper starts from the paper's setting, and lifts one limit in each step.
func beyondThePaper(name string, regions int, lifted setting) Experiment {
	e := Experiment{
		Name: name, Title: fmt.Sprintf("What holds GeoBFT back in %d regions", regions),
		Method: "60 replicas in equal regions.", Contenders: []Contender{parallelHotStuff, geobft},
	}
	e = lifted.oneByOne(e, func(c Contender) sim.Setup {
		return acrossRegions.applyTo(c, c.inRegions(regions, 60/regions, batchOps))
	})
	e.Labels[0] = "the paper's setting"
	e.Values, e.LargeValues = nil, e.Values
	return e
}

// PBFT passes no certificate on, so it can do without signatures. The paper does not say whether its own did.
var pbftWithMACs = Contender{Name: "pbft, MACs", protocol: pbft.protocol}

// dearSignatures tries the paper's reason for its slow Steward, which is the cost of computing.
var dearSignatures = Experiment{
	Name: "region-signatures", Title: "Steward when signatures are dear", Contenders: []Contender{steward, pbft, pbftWithMACs, geobft},
	Method:   "Four regions of 15 in the paper's setting.",
	Variable: "a signature check takes", LargeValues: []int{28, 112, 448}, Labels: []string{"28 µs", "112 µs", "448 µs"},
	Setup: func(c Contender, microseconds int) sim.Setup {
		s := acrossRegions.applyTo(c, c.inRegions(4, 15, batchOps))
		s.Costs.Verify = time.Duration(microseconds) * time.Microsecond
		if c.Name == pbftWithMACs.Name {
			macs.apply(c, &s)
		}
		return s
	},
}
