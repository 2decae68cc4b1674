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
	windowInFourRegions = limitsOfGeoBFT(4, setting{doubleWindow})
	windowInTwoRegions  = limitsOfGeoBFT(2, setting{doubleWindow, allThreads})
)

func limitsOfGeoBFT(regions int, lifted setting) Experiment {
	return lifted.beyondThePaper(regions, Experiment{
		Name: fmt.Sprintf("region-limits-%d", regions), Title: fmt.Sprintf("What holds GeoBFT back in %d regions", regions),
		Method: "60 replicas in equal regions.", Contenders: []Contender{parallelHotStuff, geobft},
	})
}

// beyondThePaper completes an experiment that starts from the paper's setting, and adds one factor in each step.
func (set setting) beyondThePaper(regions int, e Experiment) Experiment {
	e = set.oneByOne(e, func(c Contender) sim.Setup {
		return acrossRegions.applyTo(c, c.inRegions(regions, 60/regions, batchOps))
	})
	e.Labels[0] = "the paper's setting"
	e.Values, e.LargeValues = nil, e.Values
	return e
}

// Regions that are not in the paper's table of links are as near to each other as the replicas of one.
var shortLinks = factor{"no long links", func(_ Contender, s *sim.Setup) {
	near := make([]string, len(s.Regions))
	for i := range near {
		near[i] = fmt.Sprintf("near-%d", i)
	}
	s.Regions = near
}}

// With oneRegion, all of Steward's replicas vote with each other, as PBFT's do. The load stays the same.
var oneRegion = factor{"all in one region", func(_ Contender, s *sim.Setup) {
	s.Nodes *= len(s.Regions)
	s.Pending *= len(s.Regions)
	s.Regions = s.Regions[:1]
}}

var leadOfSteward = setting{shortLinks, oneRegion}.beyondThePaper(4, Experiment{
	Name: "region-steward", Title: "What puts Steward ahead of PBFT",
	Method: "60 replicas, at first in four equal regions.", Contenders: []Contender{pbft, steward},
})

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
