package rcc

import (
	"errors"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/merge"
	"github.com/quorate-net/quorate/consensus/pbft"
	"github.com/quorate-net/quorate/membership"
)

// The protocol's own marks.
const (
	MarkThrottling consensus.Mark = "throttling"
	MarkSilent     consensus.Mark = "silent-primary"
)

// Protocol is the entry for the table of protocols. Its instances run PBFT.
var Protocol = Of("rcc", pbft.Rules, pbft.Protocol.Hops)

// Of returns RCC over another instance protocol, whose rules must be ones that [pbft.NewInstance]
// takes. A request needs instanceHops if there is only one instance.
func Of(name string, instanceRules core.Rules, instanceHops int) consensus.Protocol {
	rules := withStops(instanceRules)
	return consensus.Protocol{
		Name: name,
		New:  func(cfg consensus.Config) consensus.Engine { return newEngine(cfg, rules) },
		Decode: func(epoch *membership.Epoch, data []byte) (consensus.Message, error) {
			return merge.Decode(epoch, data, rules.Decode)
		},
		// The other primaries must first hear of the round.
		Hops:   instanceHops + 1,
		Proofs: merge.Floors,
		Marks: []consensus.Mark{
			consensus.MarkStop, consensus.MarkRepropose, consensus.MarkFetch, consensus.MarkNoOp, consensus.MarkLeap, MarkThrottling,
		},
	}
}

type engine struct {
	*merge.Merger
	instances []*watched
	// collected says that the votes of an instance go only to its primary.
	collected bool
	watch
}

func newEngine(cfg consensus.Config, rules core.Rules) consensus.Engine {
	e := &engine{collected: rules.NewVoting != nil, watch: newWatch(cfg.Epoch.Committee.N())}
	e.Merger = merge.New(cfg, e.round)
	e.Leap = e.firstResume
	for number := range uint16(cfg.Epoch.Committee.Instances) {
		e.instances = append(e.instances, &watched{instance: newInstance(cfg, rules, number, e.Merger)})
	}
	return e
}

func (e *engine) Receive(now time.Time, from int, m consensus.Message) {
	e.heard.Add(from)
	e.Merger.Receive(m)
	if number := int(core.InstanceOf(m)); number < len(e.instances) {
		e.instances[number].Receive(now, from, m)
	}
}

// Link sends no status for an instance that has nothing to tell, other than the first. Or each epoch
// would begin with a message from all to all for every instance.
func (e *engine) Link(seat int, up bool) {
	for number, in := range e.instances {
		if number == 0 || in.HasBegun() {
			in.Link(seat, up)
		} else {
			in.NoteLink(seat, up)
		}
	}
}

func (e *engine) Step(now time.Time) time.Time {
	pace := consensus.Pace{Doublings: e.doublings()}
	for _, in := range e.instances {
		in.Decide(now)
		proposed, certified := in.LastRoundsWithRequests()
		pace.GoalRound = max(pace.GoalRound, proposed)
		// All must hear of a round before a primary is blamed for not joining it.
		pace.DueRound = max(pace.DueRound, certified)
	}
	lacksCheckpoint := e.Awaiting(now)
	deadline := e.Merger.Step(now)
	deadline = consensus.Earliest(deadline, e.watchInstances(now, pace.DueRound, lacksCheckpoint))

	budgetShares := min(max(len(e.instances)/2, 1), mostBudgetShares)
	for _, in := range e.instances {
		pace.Budget = core.FullBudget / budgetShares
		if in.lagging {
			pace.Budget = 0 // it catches up with no-ops, before it is accused
		}
		deadline = consensus.Earliest(deadline, in.Propose(now, pace))
	}
	return deadline
}

// running reports whether the instance's primary can propose at once.
func (e *engine) running(in *watched) bool { return !in.Stopping() && in.Base() < e.Next() }

func (e *engine) Status() consensus.Status {
	s := consensus.Status{Primary: e.instances[0].Status().Primary, Timeout: e.timeout(), Behind: e.Behind(), Slow: e.avoided}
	s.Overtaken = e.collected && e.Overtaken()
	for _, in := range e.instances {
		s.View += in.Incarnation()
		if e.running(in) {
			primary := in.Status().Primary
			s.Proposers.Add(primary)
			if s.Proposers.Len() == 1 {
				s.Primary = primary
			}
		}
	}
	return s
}

func (e *engine) Replay(record []byte) error {
	return e.Merger.Replay(record, func(record []byte) error {
		if number := int(core.InstanceOfRecord(record)); number < len(e.instances) {
			return e.instances[number].Replay(record)
		}
		return errors.New("a record of an unknown instance")
	})
}

func (e *engine) Snapshot() (records [][]byte) {
	for _, in := range e.instances {
		records = append(records, in.Snapshot()...)
	}
	return append(records, e.Merger.Snapshot()...)
}

// watched is one of the concurrent instances, with what this replica has seen of its primary.
type watched struct {
	*instance
	conduct
}

// mostBudgetShares is the most parts into which the primaries divide what may be in flight.
const mostBudgetShares = 8

// Unfinished implements consensus.Engine. A validator seals a block only once its batch is settled
// and on disk.
func (e *engine) Unfinished(through uint64) (round uint64) {
	for _, in := range e.instances {
		round = max(round, in.LastSettled(through))
	}
	return round
}
