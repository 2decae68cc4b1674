package rcc

import (
	"errors"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/merge"
	"github.com/quorate-net/quorate/membership"
)

// The protocol's own marks.
const (
	MarkThrottling consensus.Mark = "throttling"
	MarkSilent     consensus.Mark = "silent-primary"
)

// Protocol is the entry for the table of protocols.
var Protocol = consensus.Protocol{
	Name: membership.ByClient, New: ofPBFT.newEngine, Hops: 6, Proofs: merge.Floors,
	Decode: func(epoch *membership.Epoch, data []byte) (consensus.Message, error) {
		return merge.Decode(epoch, data, ofPBFT.decode)
	},
	Marks: []consensus.Mark{
		consensus.MarkStop, consensus.MarkRepropose, consensus.MarkFetch, consensus.MarkNoOp, consensus.MarkLeap, MarkThrottling,
	},
}

type engine struct {
	*merge.Merger
	family
	lanes []*lane
	watch
}

// lane is an instance, and what this replica has seen of its conduct.
type lane struct {
	instance
	conduct
}

func (f family) newEngine(cfg consensus.Config) consensus.Engine {
	e := &engine{family: f, watch: newWatch(cfg.Epoch.Committee.N())}
	e.Merger = merge.New(cfg, e.round)
	e.Leap = e.firstResume
	for number := range uint16(cfg.Epoch.Committee.Instances) {
		e.lanes = append(e.lanes, &lane{instance: f.create(cfg, number, e.Merger)})
	}
	return e
}

func (e *engine) Receive(now time.Time, from int, m consensus.Message) {
	e.heard.Add(from)
	e.Merger.Receive(m)
	if number := int(e.ofMessage(m)); number < len(e.lanes) {
		e.lanes[number].Receive(now, from, m)
	}
}

func (e *engine) Link(seat int, up bool) {
	for _, l := range e.lanes {
		l.Link(seat, up)
	}
}

func (e *engine) Step(now time.Time) time.Time {
	pace := consensus.Pace{Doublings: e.doublings()}
	for _, l := range e.lanes {
		l.Decide(now)
		proposed, certified := l.Work()
		// All must hear of a round before a primary is blamed for not joining it.
		pace.GoalRound, pace.DueRound = max(pace.GoalRound, proposed), max(pace.DueRound, certified)
	}
	lost := e.Awaiting(now)
	deadline := e.Merger.Step(now)
	deadline = consensus.Earliest(deadline, e.watchLanes(now, pace.DueRound, lost))
	for _, l := range e.lanes {
		// A primary that lags catches up with no-ops, before it is accused.
		pace.Budget = 0
		if !l.lagging {
			pace.Budget = core.FullBudget / min(max(len(e.lanes)/2, 1), 8)
		}
		deadline = consensus.Earliest(deadline, l.Propose(now, pace))
	}
	return deadline
}

// running reports whether the instance's primary can propose at once.
func (e *engine) running(l *lane) bool { return !l.Stopping() && l.Base() < e.Next() }

func (e *engine) Status() consensus.Status {
	s := consensus.Status{Primary: e.lanes[0].Status().Primary, Timeout: e.timeout(), Behind: e.Behind(), Slow: e.avoided}
	for _, l := range e.lanes {
		s.View += l.Incarnation()
		if e.running(l) {
			primary := l.Status().Primary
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
		if number := int(e.ofRecord(record)); number < len(e.lanes) {
			return e.lanes[number].Replay(record)
		}
		return errors.New("a record of an unknown instance")
	})
}

func (e *engine) Snapshot() (records [][]byte) {
	for _, l := range e.lanes {
		records = append(records, l.Snapshot()...)
	}
	return append(records, e.Merger.Snapshot()...)
}
