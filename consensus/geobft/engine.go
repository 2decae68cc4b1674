package geobft

import (
	"maps"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/gather"
	"github.com/quorate-net/quorate/consensus/internal/merge"
	"github.com/quorate-net/quorate/consensus/pbft"
	"github.com/quorate-net/quorate/internal/vote"
)

// The protocol's own marks.
const (
	MarkRemoteRequest consensus.Mark = "remote-request"
	MarkRemoteChange  consensus.Mark = "remote-view-change"
	MarkAggregated    consensus.Mark = "aggregated-share"
	MarkRecovered     consensus.Mark = "recovered-share"
)

// Protocol is the entry for the table of protocols.
var Protocol = consensus.Protocol{
	Name: "geobft", New: newEngine, Decode: decode, Hops: 6, Proofs: merge.Floors,
	Marks: append([]consensus.Mark{consensus.MarkNoOp, MarkRemoteRequest, MarkRemoteChange, MarkRecovered, MarkAggregated}, pbft.Protocol.Marks...),
}

// reach is how far past the floor other clusters' rounds are kept. A cluster is at most a window
// ahead of another, which may be a window ahead of this replica.
const reach = 2 * core.Window

type engine struct {
	*pbft.Instance
	committee *vote.Committee
	own       *cluster
	clusters  []*cluster
	// allowances limits what each validator can make this replica send.
	allowances []consensus.Allowance

	gatherer     gather.Gatherer
	endorsements map[uint64]*gather.Shares

	// view is the last one that began here, if started. It began at viewSince, with the floor at
	// viewFloor.
	view, viewFloor uint64
	started         bool
	viewSince       time.Time

	// awaitedRound is the one that execution waits for. sinceAwaited runs while it is due, and
	// sinceAsked from when this replica last asked for it.
	awaitedRound             uint64
	sinceAwaited, sinceAsked consensus.Stopwatch
	// Until excusedUntil, it is another cluster's fault that requests wait. halted says that such a
	// wait has lasted longer than a faulty primary could make it.
	excusedUntil time.Time
	halted       bool
	slowness
}

// cluster is what a replica knows of one cluster, which may be its own.
type cluster struct {
	id    uint16
	group vote.Group
	// entries holds the certified batches near the floor. Those below it are kept
	// for a window, for clusters that have not had them.
	entries map[uint64]*entry
	// top is the highest round in entries.
	top uint64
	remote
}

type entry struct {
	share
	// knownAt is when it became known here, and age runs from then.
	knownAt time.Time
	age     consensus.Stopwatch
	// passedOn says that this replica has sent it on: to the other clusters if it
	// is our own, and to ours if not.
	passedOn bool
}

func newEngine(cfg consensus.Config) consensus.Engine {
	committee := cfg.Epoch.Committee
	e := &engine{
		committee:    committee,
		allowances:   make([]consensus.Allowance, committee.N()),
		gatherer:     gather.Gatherer{Committee: committee, Out: cfg.Out},
		endorsements: map[uint64]*gather.Shares{},
		slowness:     slowness{noticed: map[uint64]consensus.Stopwatch{}},
	}
	for id, group := range committee.Clusters {
		e.clusters = append(e.clusters, &cluster{id: uint16(id), group: group, entries: map[uint64]*entry{}})
	}
	e.own = e.clusterOf(cfg.Self)
	e.Instance = pbft.NewInstance(cfg, pbft.Rules, e.own.id, merge.New(cfg, e.round))
	return e
}

func (e *engine) clusterOf(seat int) *cluster { return e.clusters[e.committee.ClusterOf(seat)] }

// round gives the order of section 2.4: one batch of each cluster, in the order of the clusters.
//
// It waits for every cluster, however long. A cluster that seems down may have certified its batch
// and shared it with others, so a replica that went on without it would fork the ledger.
func (e *engine) round(number uint64) ([]merge.Entry, bool) {
	entries := make([]merge.Entry, len(e.clusters))
	for i, c := range e.clusters {
		held := c.entries[number]
		if held == nil {
			return nil, false
		}
		entries[i] = merge.Entry{Instance: c.id, Batch: held.batch}
	}
	return entries, true
}

func (e *engine) Receive(now time.Time, from int, message consensus.Message) {
	switch m := message.(type) {
	case share:
		e.onShare(now, from, m)
	case ask:
		e.onAsk(now, from, m)
	case remoteVote:
		e.onRemoteVote(now, from, m.Vote)
	case remoteChange:
		e.onRemoteChange(now, from, m)
	case endorsement:
		e.onEndorsement(from, m)
	case interface{ Proven() *vote.Certificate }:
		e.onNotice(now, from, m.Proven())
		e.Instance.Receive(now, from, message)
	default:
		e.Instance.Receive(now, from, m)
	}
}

func (e *engine) Step(now time.Time) time.Time {
	e.Decide(now)
	retry := e.shareOwn(now)
	maps.DeleteFunc(e.endorsements, func(round uint64, _ *gather.Shares) bool { return round+core.Window <= e.Floor() })
	maps.DeleteFunc(e.noticed, func(round uint64, _ consensus.Stopwatch) bool { return round <= e.Floor() })
	// A cluster proposes a no-op only for a round that another has certified.
	for _, c := range e.clusters {
		if c != e.own {
			e.DueRound = max(e.DueRound, c.top)
		}
	}
	deadline := consensus.Earliest(retry, e.Execute(now))
	for _, c := range e.clusters {
		maps.DeleteFunc(c.entries, func(round uint64, _ *entry) bool {
			return round+core.Window <= e.Floor() || c != e.own && round <= e.Floor()
		})
	}
	deadline = consensus.Earliest(deadline, e.watchSlowness(now))
	return consensus.Earliest(deadline, e.watchClusters(now))
}

// Suspect holds off while it is another cluster that keeps requests waiting.
func (e *engine) Suspect(now time.Time, starved bool) {
	excused := now.Before(e.excusedUntil)
	if !excused || starved && !e.halted {
		e.Instance.Suspect(now, starved)
	}
}

func (e *engine) Status() consensus.Status {
	s := e.Instance.Status()
	s.Halted, s.Overdue, s.Slow = e.halted, e.overdue, e.accused
	for _, c := range e.clusters {
		if c != e.own {
			s.Remote = max(s.Remote, e.answerTime(c))
		}
	}
	return s
}

// Unfinished implements consensus.Engine.
//
// Another region may have executed a round and answered its client, while its batch has not even
// arrived here. But it needed this cluster's batch for that round, and so a quorum's commit votes.
// So every round that is prepared here counts, even a no-op, and a read need not leave its region.
func (e *engine) Unfinished(through uint64) (round uint64) {
	return e.LastRoundWhere(through, func(s *core.Slot) bool { return s.Settled != nil || e.Belongs(s) })
}
