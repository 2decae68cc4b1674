package pvp

import (
	"math"
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/merge"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// The protocol's own marks.
const (
	MarkTimeout   consensus.Mark = "view-timeout"
	MarkSkip      consensus.Mark = "leader-skipped"
	MarkUncertain consensus.Mark = "view-without-certificate"
	MarkLocked    consensus.Mark = "refused-by-lock"
	MarkOrphan    consensus.Mark = "orphan"
)

// Protocol is the entry for the table of protocols.
var Protocol = consensus.Protocol{
	Name: "pvp", Hops: 10, Proofs: merge.Floors,
	New: func(cfg consensus.Config) consensus.Engine { return NewEngine(cfg, newAllToAll) },
	Decode: func(epoch *membership.Epoch, data []byte) (consensus.Message, error) {
		return merge.Decode(epoch, data, decode)
	},
	Marks: []consensus.Mark{
		consensus.MarkViewJump, consensus.MarkFetch, consensus.MarkNoOp, consensus.MarkLeap,
		MarkTimeout, MarkSkip, MarkUncertain, MarkLocked, MarkOrphan,
	},
}

type engine struct {
	*merge.Merger
	committee *vote.Committee
	group     vote.Group
	chains    []*chain
	// wanted is the view that every chain must commit. The network is idle once
	// they have.
	wanted uint64
	// down has the validators known not to vote, and silent those that have said
	// nothing since a view of theirs timed out.
	down, silent consensus.Seats
	// unanswering has those who were asked for a proposal in vain, and have sent none since.
	unanswering consensus.Seats
	// leaders judges each by how long its views take, and avoided has the slow ones.
	leaders consensus.Proposers
	avoided consensus.Seats
	// viewTimes has the mean time of each leader's recent views.
	viewTimes []time.Duration
	// ignoredBytes adds up this replica's batches that got no certificate, since a proposal of it last did.
	ignoredBytes int
	// lastBatch is when this replica last proposed requests.
	lastBatch time.Time
	// statusInterval is how long a stalled chain waits before it sends its status.
	statusInterval time.Duration
	// executionPutOff says that the last step left execution to this one.
	executionPutOff bool
}

// NewEngine returns a replica with a chain for each of the epoch's instances. Each chain gets a
// Voting of its own.
func NewEngine(cfg consensus.Config, newVoting func(consensus.Config) Voting) consensus.Engine {
	e := &engine{committee: cfg.Epoch.Committee, group: cfg.Epoch.Committee.Cluster(0)}
	e.Merger = merge.New(cfg, e.round)
	e.Leap, e.DefersNoOps = e.lastEmpty, true
	e.leaders = make(consensus.Proposers, len(e.group))
	e.viewTimes = make([]time.Duration, len(e.group))
	for number := range uint16(e.committee.Instances) {
		e.chains = append(e.chains, newChain(e, number, newVoting(cfg)))
	}
	return e
}

func (e *engine) Receive(now time.Time, from int, m consensus.Message) {
	e.silent.Remove(from)
	e.Merger.Receive(m)
	switch m := m.(type) {
	case sync:
		e.chains[m.Instance].onSync(m)
	case *proposal:
		e.chains[m.Instance].onProposal(m)
	case certified:
		e.chains[m.Instance].prepare(m.Certificate)
	case fetched:
		e.unanswering.Remove(from)
		e.chains[m.proposal.Instance].onFetched(m)
	case ask:
		e.chains[m.instance].onAsk(now, from, m)
	case status:
		e.chains[m.instance].onStatus(now, from, m)
	case wake:
		e.want(m.view)
	}
}

func (e *engine) Link(seat int, up bool) {
	if !up {
		e.down.Add(seat)
		return
	}
	e.down.Remove(seat)
	e.silent.Remove(seat)
	for _, c := range e.chains {
		// A chain without a sync has nothing to tell, and the first chain asks for all of them.
		if c.number == 0 || c.view > 1 || !c.recording() {
			e.Out.Send(seat, c.status(true))
		}
	}
}

// Suspect has nobody to depose. The replica tries another proposer.
func (e *engine) Suspect(time.Time, bool) {}

// want keeps the chains going up to a view. A peer can ask for one rotation more.
func (e *engine) want(view uint64) {
	var furthest uint64
	for _, c := range e.chains {
		furthest = max(furthest, c.view)
	}
	e.wanted = max(e.wanted, min(view, furthest+uint64(len(e.group))))
}

func (e *engine) Step(now time.Time) time.Time {
	for _, c := range e.chains {
		c.follow(now)
		c.judgeLastLeader(now)
	}
	e.leaders.NoteDripping(now, e.Conditions)
	e.avoided = e.leaders.Avoided(now)
	lacksCheckpoint := e.Awaiting(now)
	deadline := e.execute(now)
	// The chains that are furthest behind get the requests first (section 4.1).
	for _, c := range e.byView() {
		c.forget()
		deadline = consensus.Earliest(deadline, c.propose(now))
	}
	e.awaitTurn()
	e.paceStatuses(now)
	for _, c := range e.chains {
		deadline = consensus.Earliest(deadline, c.drive(now, lacksCheckpoint))
		deadline = consensus.Earliest(deadline, c.voting.Follow(now, c.position()))
	}
	return deadline
}

// execute lets the merger go on, unless a chain is waiting for this replica's proposal. That leaves
// only when the step is over, and the others can vote on it while this replica executes.
func (e *engine) execute(now time.Time) (deadline time.Time) {
	holdsUp := slices.ContainsFunc(e.chains, func(c *chain) bool { return c.owesProposal() && c.active() })
	_, ready := e.round(e.Next())
	e.executionPutOff = holdsUp && ready && !e.executionPutOff
	if e.executionPutOff {
		return now
	}
	return e.Merger.Step(now)
}

// round is the total order of section 4.1.
func (e *engine) round(view uint64) (entries []merge.Entry, ready bool) {
	for _, c := range e.chains {
		if c.completeThrough < view {
			return nil, false
		}
	}
	for _, c := range e.chains {
		if s := c.slots[view]; s != nil && s.committed {
			entries = append(entries, merge.Entry{Instance: c.number, Batch: s.proposal.batch})
		}
	}
	return entries, true
}

// lastEmpty is the view before the next committed proposal of any chain.
func (e *engine) lastEmpty(view uint64) uint64 {
	next := uint64(math.MaxUint64)
	for _, c := range e.chains {
		for v, s := range c.slots {
			if s.committed && v > view {
				next = min(next, v)
			}
		}
	}
	return next - 1
}

func (e *engine) Status() consensus.Status {
	first := e.chains[0]
	s := consensus.Status{View: first.view, Primary: first.leader(first.view), Timeout: e.Timeout, Behind: e.Behind(), Slow: e.avoided}
	s.Overtaken = !first.voting.CountedByAll() && e.Overtaken()
	for _, c := range e.chains {
		// A request may have to wait for a few views to time out.
		s.Timeout = max(s.Timeout, 2*c.timer())
	}
	// With fewer chains than validators, some validators lead none in a view. A view takes two hops.
	s.Rotation = time.Duration(2*(len(e.group)-len(e.chains))) * e.Hop
	s.Timeout += 2 * s.Rotation
	for _, seat := range e.group {
		if !e.avoided.Has(seat) {
			s.Proposers.Add(seat)
		}
	}
	return s
}

// window bounds the views that a chain commits ahead of the ledger, and the
// batches that it holds.
const window = core.Window

// Unfinished implements consensus.Engine. A validator seals a block only once its chain has
// committed the proposal, and that is on disk with the certificates that show so.
func (e *engine) Unfinished(through uint64) (view uint64) {
	for _, c := range e.chains {
		for v, s := range c.slots {
			later := v > max(view, e.Floor()) && v <= min(through, c.decided)
			if later && s.stored && len(s.proposal.batch.Requests) > 0 {
				view = v
			}
		}
	}
	return view
}
