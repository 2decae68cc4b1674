package experiment

import (
	"cmp"
	"slices"
	"time"

	"github.com/quorate-net/quorate/lab/sim"
)

// factor is one way in which a paper's machines or programs differ from ours. Those of a paper's
// setting come from its text, and none is fitted to its results.
type factor struct {
	label string
	apply func(c Contender, s *sim.Setup)
}

// setting is all the factors of one paper.
type setting []factor

func (set setting) applyTo(c Contender, s sim.Setup) sim.Setup {
	s.Costs = cmp.Or(s.Costs, sim.OurCosts)
	for _, f := range set {
		f.apply(c, &s)
	}
	return s
}

// macCost is an estimate, for a message of a few hundred bytes.
const macCost = time.Microsecond

var (
	// HotStuff passes its votes on, so it cannot use MACs.
	macs = factor{"MACs on votes", func(c Contender, s *sim.Setup) {
		if c.protocol.Name != hotstuff.Name {
			s.Costs.Sign, s.Costs.Verify = macCost, macCost
		}
	}}
	// A vote then costs a BLS signature, and a quorum of them one pairing check.
	thresholdHotStuff = factor{"threshold signatures in HotStuff", func(c Contender, s *sim.Setup) {
		if c.protocol.Name == hotstuff.Name {
			s.Costs.Sign = s.Costs.BLSSign
			s.Costs.Verify = s.Costs.BLSVerify / time.Duration(s.Nodes-faults(s.Nodes))
		}
	}}
	// The PVP paper's certificates list such signatures. The costs are those of the package decred/dcrd/dcrec/secp256k1.
	secp256k1HotStuff = factor{"secp256k1 in HotStuff", func(c Contender, s *sim.Setup) {
		if c.protocol.Name == hotstuff.Name {
			s.Costs.Sign, s.Costs.Verify = 49*time.Microsecond, 170*time.Microsecond
		}
	}}
	// No paper has this. It shows what the cost of pairings causes.
	cheapBLS = factor{"BLS as cheap as Ed25519", func(_ Contender, s *sim.Setup) {
		s.Costs.BLSSign, s.Costs.BLSVerify = sim.OurCosts.Sign, sim.OurCosts.Verify
	}}
	noFsync = factor{"no fsync", func(_ Contender, s *sim.Setup) { s.Costs.Fsync = 0 }}
	// The GeoBFT paper measured this within a region of Google Cloud.
	wideUplink = factor{"8 Gbit/s", func(_ Contender, s *sim.Setup) { s.Uplink = 8e9 }}
	// That paper also describes ResilientDB's threads: one executes, two take in messages and two send them.
	executeThread = factor{"a thread for execution", func(_ Contender, s *sim.Setup) { s.ExecuteThread = true }}
	fourThreads   = factor{"four threads for messages", func(_ Contender, s *sim.Setup) { s.Cores = 1 + 4 }}
	// A client of Zyzzyva as published begins the slow path itself, after a timeout.
	waitingClients = factor{"Zyzzyva's clients wait 3 s", func(c Contender, s *sim.Setup) {
		if c.Name == zyzzyva.Name && s.Faulty > 0 {
			s.FastPathTimeout = 3 * time.Second
		}
	}}
)

func executing(opsPerSecond time.Duration) factor {
	label := "executing " + thousands(float64(opsPerSecond)) + " a second"
	return factor{label, func(_ Contender, s *sim.Setup) { s.Costs.Op = time.Second / opsPerSecond }}
}

// asPublished ends the name of an experiment that runs in its paper's setting.
const asPublished = "-as-published"

// mostWithOurCosts leaves the sizes that take the longest to the papers' settings.
const mostWithOurCosts = 64

// inBothSettings returns each experiment with our costs, and then in the paper's setting.
func (set setting) inBothSettings(experiments ...Experiment) (both []Experiment) {
	for _, e := range experiments {
		ours := e
		ours.LargeValues = slices.DeleteFunc(slices.Clone(e.LargeValues), func(value int) bool { return value > mostWithOurCosts })
		ours.Setup = func(c Contender, value int) sim.Setup { return setting{}.applyTo(c, e.Setup(c, value)) }
		both = append(both, ours, set.only(e))
	}
	return both
}

// only returns the experiment in the paper's setting.
func (set setting) only(e Experiment) Experiment {
	theirs := e
	theirs.Name += asPublished
	theirs.Title += ", in the paper's setting"
	theirs.Setup = func(c Contender, value int) sim.Setup { return set.applyTo(c, e.Setup(c, value)) }
	return theirs
}

// oneByOne completes an experiment that goes from our costs to the paper's setting, and adds one
// factor in each step. So each step shows what its factor causes.
func (set setting) oneByOne(e Experiment, setup func(Contender) sim.Setup) Experiment {
	e.Variable, e.Values, e.Labels = "setting", []int{0}, []string{"our costs"}
	for i, f := range set {
		e.Values, e.Labels = append(e.Values, i+1), append(e.Labels, "and "+f.label)
	}
	e.Setup = func(c Contender, factors int) sim.Setup { return set[:factors].applyTo(c, setup(c)) }
	return e
}

// byThreads completes an experiment that leaves 32 replicas ever fewer threads for messages. That has
// the same effect as more replicas, whose runs would take far longer.
func (set setting) byThreads(e Experiment, threads ...int) Experiment {
	e.Variable, e.Values = "threads for messages", threads
	e.Setup = func(c Contender, threads int) sim.Setup {
		s := set.applyTo(c, c.saturated(32))
		s.Cores = 1 + threads
		return s
	}
	return e
}
