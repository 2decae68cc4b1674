package sim

import (
	"bytes"
	"cmp"
	"flag"
	"fmt"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/geobft"
	"github.com/quorate-net/quorate/consensus/hotstuff"
	"github.com/quorate-net/quorate/consensus/poe"
	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/consensus/pvp"
	"github.com/quorate-net/quorate/consensus/rcc"
	"github.com/quorate-net/quorate/consensus/sbft"
	"github.com/quorate-net/quorate/consensus/zyzzyva"
	"github.com/quorate-net/quorate/membership/fixture"
)

var (
	seeds    = flag.Int("seeds", 0, "seeds for each protocol in TestCampaign")
	budgets  = flag.Bool("budgets", true, "let some of those be budget runs")
	thorough = flag.Bool("thorough", false, "run every scenario under every protocol")
)

// The default protocol gets enough seeds to reach every rare path. The others get what
// fits into the tests' time.
var defaultSeeds = map[string]int{"poe": CoverageRuns, "poe-linear": 60, "pbft": 60}

const fewSeeds = 24

func TestMain(m *testing.M) {
	debug.SetGCPercent(400) // runs are small and make much garbage
	m.Run()
}

// eachProtocol runs a test under the recommended protocols, or with -thorough under all.
func eachProtocol(t *testing.T, test func(*testing.T, consensus.Protocol)) {
	list := protocols.Recommended
	if *thorough {
		list = protocols.All
	}
	eachOf(t, list, test)
}

func named(t *testing.T, name string) consensus.Protocol {
	protocol, err := protocols.Find(name)
	fixture.Must(t, err)
	return protocol
}

func eachOf(t *testing.T, list []consensus.Protocol, test func(*testing.T, consensus.Protocol)) {
	for _, protocol := range list {
		t.Run(protocol.Name, func(t *testing.T) { test(t, protocol) })
	}
}

func TestCampaign(t *testing.T) {
	eachOf(t, protocols.All, func(t *testing.T, protocol consensus.Protocol) {
		runs := cmp.Or(*seeds, defaultSeeds[protocol.Name], fewSeeds)
		sum, err := Campaign(t.Context(), Options{Protocol: protocol, Seed: 1, noBudgetRuns: !*budgets}, runs, func(int) {})
		if err != nil {
			t.Fatal(err)
		}
		if sum.Accepted < sum.Runs {
			t.Errorf("only %d requests were accepted in %d runs", sum.Accepted, sum.Runs)
		}
	})
}

// With f = 0 nobody is Byzantine, but every crash takes the quorum away.
func TestSmallClusters(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for n := 1; n <= 3; n++ {
			if _, err := Campaign(t.Context(), Options{Protocol: protocol, Seed: 1, Nodes: n}, 15, func(int) {}); err != nil {
				t.Error(err)
			}
		}
	})
}

func TestSameSeedSameTrace(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		seeds := []uint64{0, 1, 2, 3, budgetRunEvery - 1}
		digests := map[string]bool{}
		for _, seed := range seeds {
			var first, second bytes.Buffer
			a, b := Run(Options{Protocol: protocol, Seed: seed, Trace: &first}), Run(Options{Protocol: protocol, Seed: seed, Trace: &second})
			if !bytes.Equal(first.Bytes(), second.Bytes()) || a.Digest != b.Digest {
				t.Fatalf("seed %d gives two traces", seed)
			}
			if silent := Run(Options{Protocol: protocol, Seed: seed}); silent.Digest != a.Digest {
				t.Fatalf("tracing changes the run of seed %d", seed)
			}
			digests[a.Digest.String()] = true
		}
		if len(digests) != len(seeds) {
			t.Errorf("%d seeds give only %d different runs", len(seeds), len(digests))
		}
	})
}

func TestCampaignFailsIfARarePathIsMissed(t *testing.T) {
	protocol := protocols.All[0]
	sum := Summary{Marks: map[consensus.Mark]int{}}
	for _, mark := range protocol.Marks[1:] {
		sum.Marks[mark] = 1
	}
	if err := sum.covers(protocol); !strings.Contains(fmt.Sprint(err), string(protocol.Marks[0])) {
		t.Errorf("got %v, want it to name %s", err, protocol.Marks[0])
	}
}

func TestSeedsThatOnceFailed(t *testing.T) {
	rccZyzzyva, rccSBFT := named(t, "rcc-zyzzyva"), named(t, "rcc-sbft")
	for what, o := range map[string]Options{
		"a late demotion nears the fault bound":                   {Protocol: poe.Protocol, Seed: 9088},
		"the same, with members changing":                         {Protocol: poe.Protocol, Seed: 503, Membership: true},
		"a last vote completes a certificate as its epoch ends":   {Protocol: pvp.Protocol, Seed: 1074},
		"a long replay begins a log segment with a huge snapshot": {Protocol: pvp.Protocol, Seed: 7508},
		"a sender dies halfway through a payload":                 {Protocol: poe.Linear, Seed: 964},
		"the votes of six chains queue on narrow lines":           {Protocol: pvp.Protocol, Seed: 2679},
		"two of three proposers are slow":                         {Protocol: rcc.Protocol, Seed: 6767},
		"the primaries of two regions hide each other's delay":    {Protocol: geobft.Protocol, Seed: 7135},
		"the only proposer is slow":                               {Protocol: rcc.Protocol, Seed: 735},
		"a slow backup puts every write on the slow path":         {Protocol: zyzzyva.Protocol, Seed: 2383},
		"speculative blocks hold large values":                    {Protocol: poe.Protocol, Seed: 3571},
		"another region's batches await the log's next sync":      {Protocol: geobft.Protocol, Seed: 2093},
		"an old release repeats a payload of the next epoch":      {Protocol: geobft.Protocol, Seed: 4621},
		"reminders keep a link from falling silent after a loss":  {Protocol: poe.Linear, Seed: 5765},
		"a long partition silences a round that is half done":     {Protocol: rcc.Protocol, Seed: 3624},
		"ten validators take turns to lead one chain":             {Protocol: pvp.Protocol, Seed: 735},
		"an E-collector is slow, and the primary is blamed":       {Protocol: sbft.Protocol, Seed: 87},
		"a leader is still sending when the votes for it are due": {Protocol: hotstuff.Protocol, Seed: 47},
		"three slow primaries follow each other":                  {Protocol: rccZyzzyva, Seed: 5583},
		"a collector keeps one of six in the dark":                {Protocol: rccZyzzyva, Seed: 8127},
		"a collector keeps one of four in the dark":               {Protocol: rccSBFT, Seed: 6479},
		"a slow collector hides behind the slow path":             {Protocol: rccSBFT, Seed: 4991},
		"each phase waits for a collector's slow disk":            {Protocol: rccSBFT, Seed: 8431},
		"an idle network stops one silent primary after another":  {Protocol: rccSBFT, Seed: 4369},
	} {
		t.Run(what, func(t *testing.T) {
			if report := Run(o); report.Failure != nil {
				t.Error(report.Failure)
			}
		})
	}
}

// newWorld founds a network with a region of each size.
func newWorld(protocol consensus.Protocol, seed uint64, sizes ...int) *world {
	return found(protocol, fixture.Genesis(protocol.Name, sizes...), seed, nil)
}
