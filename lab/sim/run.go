package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// The simulator's own marks.
const (
	markTornWrite    consensus.Mark = "torn-write"
	markLostVotes    consensus.Mark = "lost-votes"
	markEvidence     consensus.Mark = "evidence"
	markUpgrade      consensus.Mark = "upgrade"
	markOldKeys      consensus.Mark = "keys-of-an-ended-epoch"
	markFaultyRegion consensus.Mark = "faulty-region"
)

// patience is how much virtual time a healed network gets to finish. It covers
// f Byzantine primaries in a row at the longest back-off.
const patience = 3 * time.Minute

// Options say what to simulate.
type Options struct {
	Protocol consensus.Protocol
	Seed     uint64
	// Nodes overrides the seed's choice of cluster size.
	Nodes int
	// Membership makes members change in every run, and not just in some.
	Membership bool
	// Trace receives the story of the run.
	Trace io.Writer

	noBudgetRuns bool
}

// Report is the outcome of one run.
type Report struct {
	Seed     uint64
	Nodes    int
	Scenario string
	Blocks   int
	Accepted int
	Marks    map[consensus.Mark]int
	// Digest covers every frame that was sent, and when.
	Digest sig.Hash
	// Failure is the promise that was broken, or nil.
	Failure error
}

// Run simulates one seed.
func Run(o Options) Report {
	choices := [][]int{{4}, {4}, {4}, {4}, {5}, {6}, {6}, {7}, {7}, {10}}
	if o.Protocol.Name == membership.Regional {
		choices = [][]int{{4, 4}, {4, 4}, {4, 4}, {4, 1}, {1, 4, 2}, {4, 5}, {6, 4}, {4, 7}, {4, 4, 4}, {4, 1, 4}}
	}
	rng := rand.New(rand.NewPCG(o.Seed, 0))
	sizes := choices[rng.IntN(len(choices))]
	if o.Nodes > 0 {
		sizes = slices.Repeat([]int{o.Nodes}, len(sizes))
	}
	genesis := fixture.Genesis(o.Protocol.Name, sizes...)
	// The messages of a round grow with the cube of n, so large clusters seldom run all instances.
	if rng.IntN(len(genesis.Members)) > 2 {
		genesis.Instances = 1 + rng.IntN(3)
	}
	genesis.AggregateShares = rng.IntN(3) == 0
	if rng.IntN(3) == 0 && genesis.RunsOn(membership.FirstRules()) {
		genesis.StartOn(membership.FirstRules())
	}
	w := found(o.Protocol, genesis, o.Seed, o.Trace)
	n := len(w.procs)
	var scenario string
	var play func()
	if o.Seed%budgetRunEvery == budgetRunEvery-1 && !o.Membership && !o.noBudgetRuns {
		budgeted := w.chooseBudgetRun()
		scenario, play = budgeted.String(), budgeted.run
	} else {
		scenario, play = w.chooseFaults(o.Membership), w.playFaults
	}
	if genesis.Concurrent() {
		scenario = fmt.Sprintf("%d instances, %s", w.first.Committee.Instances, scenario)
	}
	w.trace.printf("%s, seed %d: regions of %d, %s", o.Protocol.Name, o.Seed, sizes, scenario)
	w.guard(func() {
		for _, p := range w.procs {
			p.boot()
		}
		play()
		if !w.faultyRegion {
			w.settle()
		}
	})
	if w.latest().Rules() != w.first.Rules() {
		w.marks[markUpgrade]++
	}
	for _, p := range w.procs {
		p.countMarks()
	}
	w.trace.printf("end: %d blocks", len(w.check.chain))
	return Report{
		Seed: o.Seed, Nodes: n, Scenario: scenario, Blocks: len(w.check.chain), Accepted: len(w.check.accepted),
		Marks: w.marks, Digest: w.trace.digest(), Failure: w.failure,
	}
}

func (w *world) playFaults() {
	for range 2 {
		w.runFor(w.between(time.Second, 6*time.Second))
		w.checkRunning(false)
	}
}

// guard turns a replica's panic into a failure with a seed.
func (w *world) guard(run func()) {
	defer func() {
		if cause := recover(); cause != nil {
			w.failAlways(fmt.Errorf("panic: %v\n%s", cause, debug.Stack()))
		}
	}()
	run()
}

func (w *world) checkRunning(idle bool) {
	for _, p := range w.members() {
		if p.replica != nil && w.failure == nil {
			w.check.checkBounds(p, idle)
			w.check.checkEvidence(p)
		}
	}
}

// settle heals the network, and checks all that must hold in the end.
func (w *world) settle() {
	w.heal()
	w.await(patience, w.unfinished)
	for _, p := range without(w.procs, w.honest()) {
		p.crash(false)
		p.liar.retired = true
	}
	w.await(patience, w.unsettled)
	if w.failure == nil {
		w.check.checkKept()
		w.checkReadsNeedNoWait()
		w.checkRunning(true)
		w.check.checkStored(pick(w, w.members()...))
	}
}

// unfinished describes a request that is still owed an answer.
func (w *world) unfinished() string {
	for _, c := range w.clients {
		if len(c.calls) > 0 && !c.patient {
			return fmt.Sprintf("%s still awaits %d requests", c.name, len(c.calls))
		}
	}
	for _, p := range w.members() {
		if len(p.own) > 0 {
			return fmt.Sprintf("%s still holds %d requests of its own", p.name, len(p.own))
		}
	}
	return ""
}

// unsettled describes what keeps the network from being idle and in agreement.
func (w *world) unsettled() string {
	height := uint64(len(w.check.chain))
	for _, p := range w.members() {
		if s := p.status(); s.Committed.Height != height || s.Pending > 0 || s.NotReady != "" {
			return fmt.Sprintf("%s has committed %d of %d blocks with %d requests pending. %s", p.name, s.Committed.Height, height, s.Pending, s.NotReady)
		}
		if len(p.reads) > 0 {
			return fmt.Sprintf("%s still keeps %d reads waiting", p.name, len(p.reads))
		}
	}
	// Longer than any frame straggles, or any ledger waits for its disk.
	if w.now-w.net.lastActive < 4*time.Second {
		return "an idle network still sends or writes"
	}
	return ""
}
