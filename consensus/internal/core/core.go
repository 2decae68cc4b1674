package core

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// Window is how many rounds past its floor a replica votes in.
const Window = 32

// Core is one replica's part in one instance.
type Core struct {
	consensus.Config
	consensus.Pace
	Rules
	// A protocol may replace these before the core gets any input.
	Voting Voting
	Agenda Agenda
	// Group has the seats that vote in the instance.
	Group vote.Group

	instance  uint16
	committee *vote.Committee
	peers     []peer // by seat

	view uint64
	// viewChange is set while the replica has left all earlier views and awaits the new-view.
	viewChange *viewChange
	// entered is the new-view that started the last view in which the replica worked. It is nil
	// for a first view.
	entered *newView
	// base is the last round before the first view. Only Restart moves it from zero.
	base uint64
	// failures holds each validator's complaint about its newest view.
	failures vote.Tally
	// complained is one more than the newest view that this replica suspects.
	complained uint64
	// gathered holds the batches that the next primary must propose again.
	gathered map[sig.Hash]*request.Batch

	// floor is the last round that the ledger holds.
	floor uint64
	// highest proves the highest floor that is known anywhere.
	highest *vote.Certificate
	slots   map[uint64]*Slot

	lastProposal time.Time
	// collectAt is when Voting must next be asked to collect.
	collectAt time.Time
	timers
	// fetchTurn rotates fetches over the replicas that can answer them.
	fetchTurn int
}

type peer struct {
	down      bool
	allowance consensus.Allowance
	// state is the peer's newest view state for a view that this replica leads.
	state *viewState
}

// New returns an instance with a floor, which cert proves.
func New(cfg consensus.Config, rules Rules, instance uint16, floor uint64, cert *vote.Certificate) *Core {
	committee := cfg.Epoch.Committee
	c := &Core{
		Config:    cfg,
		Pace:      consensus.Pace{Budget: FullBudget},
		Rules:     rules,
		Group:     committee.Cluster(instance),
		instance:  instance,
		committee: committee,
		peers:     make([]peer, committee.N()),
		gathered:  map[sig.Hash]*request.Batch{},
		floor:     floor,
		highest:   cert,
		slots:     map[uint64]*Slot{},
	}
	c.Voting, c.Agenda = AllToAll(c), poolAgenda{c}
	if rules.NewVoting != nil {
		c.Voting = rules.NewVoting(c)
	}
	return c
}

// Primary is the seat that leads the current view.
func (c *Core) Primary() int { return c.PrimaryOf(c.committee, c.instance, c.view) }

// View is the view that the replica works in, or awaits.
func (c *Core) View() uint64 { return c.view }

// Changing reports whether the view has yet to start.
func (c *Core) Changing() bool { return c.viewChange != nil }

// Floor is the last round that has left the window.
func (c *Core) Floor() uint64 { return c.floor }

// Base is the last round before the first view.
func (c *Core) Base() uint64 { return c.base }

// Highest proves the highest floor known anywhere. It is nil at round 0.
func (c *Core) Highest() *vote.Certificate { return c.highest }

// Decided is the round of Highest.
func (c *Core) Decided() uint64 { return roundOf(c.highest) }

// Down reports whether a validator is known not to be voting.
func (c *Core) Down(seat int) bool { return c.peers[seat].down }

// AnyDown reports whether some validator is known not to be voting.
func (c *Core) AnyDown() bool { return slices.ContainsFunc(c.Group, c.Down) }

// Start is the round after which this replica has votes to cast.
func (c *Core) Start() uint64 { return max(c.floor, c.Decided(), c.base) }

func (c *Core) behind() bool { return c.Decided() > c.floor }

func roundOf(cert *vote.Certificate) uint64 {
	if cert == nil {
		return 0
	}
	return cert.Round
}

// Receive implements consensus.Engine. It ignores the messages of other clusters, instances and
// incarnations.
func (c *Core) Receive(now time.Time, from int, m consensus.Message) {
	signed, isSigned := m.(consensus.Signed)
	if !c.Group.Has(from) || isSigned && !c.concerns(signed.Signed().Statement) {
		return
	}
	switch m := m.(type) {
	case voteMessage:
		c.onVote(m.Vote)
	case proposal:
		c.onProposal(m)
	case Support:
		c.Voting.Supported(from, m.Partial)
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
	}
}

func (c *Core) concerns(s vote.Statement) bool {
	theirs, _ := vote.Incarnation(s.View)
	ours, _ := vote.Incarnation(c.view)
	return s.Instance == c.instance && theirs == ours
}

func (c *Core) onVote(v vote.Vote) {
	switch v.Kind {
	case vote.Prepare:
		c.onPrepare(v)
	case c.SecondVote:
		c.onSecondVote(v)
	case vote.Failure:
		c.failures.Add(v)
	}
}

// Link implements consensus.Engine.
func (c *Core) Link(seat int, up bool) {
	c.NoteLink(seat, up)
	if up && c.Group.Has(seat) {
		c.Ping(seat)
	}
}

// NoteLink is like Link, but sends nothing.
func (c *Core) NoteLink(seat int, up bool) { c.peers[seat].down = !up }

// HasBegun reports whether the instance knows of any round or later view.
func (c *Core) HasBegun() bool { return c.view > 0 || c.Start() > 0 || len(c.slots) > 0 }

// Agree is the first part of a step. It does all that leads to prepared certificates.
func (c *Core) Agree(now time.Time) {
	c.collectAt = c.Voting.Collect(now)
	c.followFailures()
	c.proposeNewView()
	c.prepare(now)
	c.holdPrepared()
}

// Drive is the last part of a step. It makes proposals and runs the timers.
func (c *Core) Drive(now time.Time) (deadline time.Time) {
	deadline = consensus.Earliest(c.collectAt, c.propose(now))
	deadline = consensus.Earliest(deadline, c.fetchWithheld(now))
	return consensus.Earliest(deadline, c.runTimers(now))
}

// Status implements consensus.Engine.
func (c *Core) Status() consensus.Status {
	return consensus.Status{View: c.view, Primary: c.Primary(), Changing: c.Changing(), Behind: c.behind(), Timeout: c.timeout()}
}
