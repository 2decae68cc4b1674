// Package core is what PoE and PBFT have in common: proposals, the prepare
// phase, failure detection, the view change, resending and persistence. Figure
// and line numbers are those of "On the Correctness of Speculative Consensus".
//
// Each protocol adds its second phase, and says when a round leaves the window.
// Both vote in that phase only when every round of the window up to that one is
// certified in the current view, so one view change serves both.
//
//   - A round's newest certificate is kept until the round leaves the window.
//     Were it dropped with a rollback, two view changes could lose a request.
//   - A new view takes each round's newest certificate, upward from the highest
//     floor, and stops at the first round without one: nothing after such a hole
//     can have been proven.
//   - Prepares are persisted too, or a restarted replica could prepare twice.
//   - A view state signs a summary. The new-view carries the summaries and only
//     the winning certificates, so its size is linear in n.
//   - The next primary counts a view state only once it has the batches that it
//     names (Remark 5.2), so a replica keeps few batches for a round.
//   - A stalled replica exchanges a status with its peers and is sent what it
//     lacks. With the replica's catch-up, that replaces the query of Figure 10.
package core

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/gather"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// Window is how many rounds past its floor a replica votes in.
const Window = 32

// Variant is how the protocols differ, as far as the core can tell.
type Variant struct {
	// Second is the kind of vote that follows a prepared certificate.
	Second vote.Kind
	// Floors are the kinds of certificate that prove all rounds up to theirs.
	Floors []vote.Kind
	// NoOps allows empty batches.
	NoOps bool
	// Stops makes each view after an incarnation's first agree on its end, in place
	// of going on under a new primary.
	Stops bool
	// Linear sends partials to one replica, in place of votes to all.
	Linear bool
}

// Core is one replica's part in one instance.
type Core struct {
	consensus.Config
	Variant
	// Demand is a round that the primary must reach, with no-ops if need be. It
	// reaches Wish too, but is not timed on that.
	Demand, Wish uint64
	// Budget is the bytes that the primary may have in flight. At zero it proposes
	// only no-ops.
	Budget int
	// Doublings lengthens the timeout, on top of the instance's own back-off.
	Doublings int
	incarnation

	instance  uint16
	committee *vote.Committee
	group     vote.Group
	peers     []peer // by seat

	view uint64
	// left is set while the replica has left all earlier views and awaits the
	// new-view.
	left *departure
	// entered started the last view that the replica worked in; nil for view 0.
	entered *newView
	// failures holds each validator's complaint about its newest view.
	failures vote.Tally
	// complained is one more than the newest view that this replica suspects.
	complained uint64
	// gathered holds the batches that the next primary must propose again.
	gathered map[sig.Hash]*request.Batch

	// committed is the floor: the last round that the ledger holds.
	committed uint64
	// highest is the highest floor known anywhere.
	highest *vote.Certificate
	slots   map[uint64]*Slot

	lastProposal time.Time
	// stall runs while the primary owes something, and busy says that something is
	// awaited from anyone.
	stall consensus.Stall
	busy  bool
	// sinceResend runs from the last resend, or from the start of the wait if waitIsFresh.
	sinceResend consensus.Stall
	waitIsFresh bool
	// fruitless counts the views left since the last progress.
	fruitless int
	// turn rotates fetches over the replicas that can answer them.
	turn int

	gatherer gather.Gatherer
	// recovering is the last round that a recovery certificate showed to be missing.
	recovering uint64
}

type peer struct {
	down      bool
	allowance consensus.Allowance
	// state is the peer's newest view state for a view that this replica leads.
	state *viewState
}

// New returns an instance whose floor is the round, which cert proves.
func New(cfg consensus.Config, variant Variant, instance uint16, round uint64, cert *vote.Certificate) *Core {
	committee := cfg.Epoch.Committee
	return &Core{
		Config: cfg, Variant: variant, Budget: FullBudget, instance: instance, committee: committee, group: committee.Cluster(instance),
		peers: make([]peer, committee.N()), committed: round, highest: cert,
		gatherer: gather.Gatherer{Committee: committee, Out: cfg.Out},
		slots:    map[uint64]*Slot{}, gathered: map[sig.Hash]*request.Batch{},
	}
}

func (v Variant) primaryOf(committee *vote.Committee, instance uint16, view uint64) int {
	if v.Stops {
		return leader(committee, instance, view)
	}
	return committee.Primary(instance, view)
}

func (c *Core) primary() int { return c.primaryOf(c.committee, c.instance, c.view) }

// View is the view that the replica works in, or awaits.
func (c *Core) View() uint64 { return c.view }

// Changing reports whether the view has yet to start.
func (c *Core) Changing() bool { return c.left != nil }

// Floor is the last round that has left the window.
func (c *Core) Floor() uint64 { return c.committed }

// Highest proves the highest floor known anywhere. It is nil at round 0.
func (c *Core) Highest() *vote.Certificate { return c.highest }

// Decided is the round of Highest.
func (c *Core) Decided() uint64 { return roundOf(c.highest) }

// Down reports whether a validator is known not to be voting.
func (c *Core) Down(seat int) bool { return c.peers[seat].down }

// Start is the round after which this replica has votes to cast.
func (c *Core) Start() uint64 { return max(c.committed, c.Decided(), c.base) }

func (c *Core) behind() bool { return c.Decided() > c.committed }

func roundOf(cert *vote.Certificate) uint64 {
	if cert == nil {
		return 0
	}
	return cert.Round
}

func (c *Core) sign(kind vote.Kind, round uint64, digest sig.Hash) vote.Vote {
	return c.committee.Sign(c.Key, c.Self, vote.Statement{Kind: kind, Instance: c.instance, View: c.view, Round: round, Digest: digest})
}

// cast sends a vote to all, this replica included.
func (c *Core) cast(v vote.Vote) {
	c.Out.Send(consensus.Topic, voteMessage{v})
	c.Out.Send(consensus.Self, voteMessage{v})
}

// Receive implements consensus.Engine. It ignores other instances, incarnations
// and clusters.
func (c *Core) Receive(now time.Time, from int, m consensus.Message) {
	if v, signed := m.(interface{ Signed() vote.Vote }); !c.group.Has(from) || signed && !c.concerns(v.Signed().Statement) {
		return
	}
	switch m := m.(type) {
	case voteMessage:
		c.onVote(m.Vote)
	case proposal:
		c.onProposal(m)
	case certMessage:
		c.Learn(m.Certificate)
	case *viewState:
		c.onViewState(m)
	case *newView:
		c.onNewView(m)
	case status:
		c.onStatus(now, from, m)
	case fetch:
		c.onFetch(now, from, m)
	case fetched:
		c.onFetched(m)
	case support:
		c.onSupport(from, m)
	case recovery:
		c.onRecovery(m)
	}
}

func (c *Core) concerns(s vote.Statement) bool {
	theirs, _ := vote.Incarnation(s.View)
	return s.Instance == c.instance && theirs == c.Incarnation()
}

func (c *Core) onVote(v vote.Vote) {
	switch v.Kind {
	case vote.Prepare:
		c.onPrepare(v)
	case c.Second:
		c.onSecond(v)
	case vote.Failure:
		c.failures.Add(v)
	}
}

// Link implements consensus.Engine.
func (c *Core) Link(seat int, up bool) {
	if c.peers[seat].down = !up; up && c.group.Has(seat) {
		c.Out.Send(seat, c.status(false))
	}
}

// Agree is the first part of a step: all that leads to prepared certificates.
func (c *Core) Agree(now time.Time) {
	c.followFailures()
	c.proposeNewView()
	c.prepare(now)
	c.certify()
}

// Drive is the last part of a step: proposals and timers.
func (c *Core) Drive(now time.Time) (deadline time.Time) {
	if c.Linear {
		deadline = c.aggregate(now)
	}
	deadline = consensus.Earliest(deadline, c.propose(now))
	deadline = consensus.Earliest(deadline, c.fetchWithheld(now))
	return consensus.Earliest(deadline, c.watch(now))
}

// Status implements consensus.Engine.
func (c *Core) Status() consensus.Status {
	return consensus.Status{View: c.view, Primary: c.primary(), Changing: c.Changing(), Behind: c.behind(), Timeout: c.timeout()}
}
