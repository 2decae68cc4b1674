package experiment

import (
	"cmp"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/protocols"
	stewardprotocol "github.com/quorate-net/quorate/consensus/steward"
	"github.com/quorate-net/quorate/lab/sim"
	"github.com/quorate-net/quorate/membership"
)

// Contender is a protocol, as a paper runs it.
type Contender struct {
	Name     string
	protocol consensus.Protocol
	// laidOutAs is as in a sim.Setup.
	laidOutAs string
	// instances returns their number among n replicas. If it is nil, there is one for each.
	instances func(n int) int
	// countsAs is the operations that a batch without a payload stands for. It is zero for real batches.
	countsAs int
	// attack is what its faulty replicas do, if it has any.
	attack sim.Attack
}

var (
	pbft, poe, poeLinear    = named("pbft"), named("poe"), named("poe-linear")
	zyzzyva, sbft, hotstuff = named("zyzzyva"), named("sbft"), named("hotstuff")
	rcc, pvp, geobft        = named("rcc"), named("pvp"), named("geobft")
	rccZyzzyva, rccSBFT     = named("rcc-zyzzyva"), named("rcc-sbft")

	rccOfFPlusOne = Contender{Name: "rcc, f+1", protocol: rcc.protocol, instances: func(n int) int { return faults(n) + 1 }}
	rccOfThree    = Contender{Name: "rcc, 3", protocol: rcc.protocol, instances: func(int) int { return 3 }}
	// narwhal is the PVP paper's upper bound. It sends, stores and executes no transactions.
	narwhal = Contender{Name: "narwhal bound", protocol: hotstuff.protocol, countsAs: 1000}
	// parallelHotStuff is that of the GeoBFT paper, in which every replica leads at once.
	parallelHotStuff = Contender{Name: "hotstuff, n chains", protocol: hotstuff.protocol, laidOutAs: pvp.Name}
	steward          = Contender{Name: "steward", protocol: stewardprotocol.Protocol, laidOutAs: membership.Regional}
)

func named(name string) Contender {
	p, err := protocols.Find(name)
	if err != nil {
		panic(err)
	}
	return Contender{Name: name, protocol: p}
}

func faults(n int) int { return (n - 1) / 3 }

func (c Contender) routing() membership.Routing {
	return membership.Ordering{Protocol: cmp.Or(c.laidOutAs, c.protocol.Name)}.Routing()
}

// hasOneChain reports whether it is HotStuff as published.
func (c Contender) hasOneChain() bool { return c.protocol.Name == hotstuff.Name && c.laidOutAs == "" }

const (
	batchOps = 100
	// pendingForOne fills a single primary's window twice.
	pendingForOne = 32
	// pendingForEach leaves hardly any leader of a concurrent protocol without a request.
	pendingForEach = 12
	// From manyInstances on, a round has so many messages that a run can afford only a few rounds.
	// Two in flight then keep the processors busy.
	manyInstances, fewRounds = 48, 2
)

var fixedBatches = consensus.Limits{BatchRequests: 1}

// saturated is the papers' usual setup: n replicas in one region, each request a batch of 100
// operations, and more of those than the protocol can order.
func (c Contender) saturated(n int) sim.Setup {
	s := sim.Setup{Protocol: c.protocol, LaidOutAs: c.laidOutAs, Nodes: n, Ops: batchOps, Pending: pendingForOne, Limits: fixedBatches}
	if c.countsAs > 0 {
		s.Ops = 1
	}
	switch {
	case c.hasOneChain():
		// A request waits until its own validator leads.
		s.Pending, s.Lap = max(4*n, pendingForOne), pendingForOne
	case c.routing() != membership.ToPrimary:
		s.Instances = n
		if c.instances != nil {
			s.Instances = c.instances(n)
		}
		s.Pending = pendingForEach * s.Instances
		if c.routing() == membership.ByDigest {
			s.Pending = pendingForEach * n
		}
		if n >= manyInstances {
			s.RoundsInFlight = max(fewRounds, min(fewRounds*manyInstances/s.Instances, pendingForEach))
			s.Lap = s.RoundsInFlight * s.Instances
		}
	}
	return s
}
