package poe

import (
	"maps"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/gather"
	"github.com/quorate-net/quorate/internal/vote"
)

// Linear is the entry of Linear-PoE for the table of protocols.
var Linear = consensus.Protocol{
	Name:   "poe-linear",
	New:    func(cfg consensus.Config) consensus.Engine { return newLinearEngine(cfg) },
	Decode: decodeLinear,
	Hops:   6,
	Proofs: coreRules.Floors,
	Marks:  append([]consensus.Mark{consensus.MarkRecovery, consensus.MarkBadShare, MarkMultiRound}, Protocol.Marks...),
}

var linearRules = core.Rules{
	SecondVote: coreRules.SecondVote,
	Floors:     coreRules.Floors,
	PrimaryOf:  coreRules.PrimaryOf,
	Partials:   []vote.Kind{vote.Prepare, vote.CheckCommit},
}

// linearEngine is PoE in which both phases go from all to one and back (section 5.4). It is the
// core's [core.Voting].
type linearEngine struct {
	*Engine
	gatherer gather.Gatherer
	// rounds has the partials for the rounds of the window.
	rounds map[uint64]*partials
	// recoveringThrough is the last round that a recovery certificate showed to be missing here.
	recoveringThrough uint64
}

// partials is what a replica has gathered for one round.
type partials struct {
	prepares, checkCommits gather.Shares
	// This replica's last partial of each kind is kept, because it is slow to sign.
	ownPrepare, ownCheckCommit vote.Partial
	recoveryState
}

func newLinearEngine(cfg consensus.Config) *linearEngine {
	e := &linearEngine{
		Engine:   NewEngine(cfg, linearRules),
		gatherer: gather.Gatherer{Committee: cfg.Epoch.Committee, Out: cfg.Out},
		rounds:   map[uint64]*partials{},
	}
	e.Voting = e
	return e
}

func (e *linearEngine) partialsOf(round uint64) *partials {
	if e.rounds[round] == nil {
		e.rounds[round] = new(partials)
	}
	return e.rounds[round]
}

// Receive implements consensus.Engine.
func (e *linearEngine) Receive(now time.Time, from int, m consensus.Message) {
	if m, isRecovery := m.(recovery); isRecovery {
		e.onRecovery(m)
		return
	}
	e.Engine.Receive(now, from, m)
}

// Step implements consensus.Engine.
func (e *linearEngine) Step(now time.Time) (deadline time.Time) {
	e.runPhases(now)
	deadline = e.aggregate(now)
	return consensus.Earliest(deadline, e.Drive(now))
}

// Cast implements core.Voting. The partial is counted here too, in case the aggregator fails and
// this replica has to aggregate.
func (e *linearEngine) Cast(v vote.Vote) {
	m := e.supportFor(v.Statement)
	e.Out.Send(e.aggregatorOf(v.Statement), m)
	e.Out.Send(consensus.Self, m)
}

// Proposed implements core.Voting. A proposal's Ed25519 signature cannot go into an aggregate, so
// the primary signs a partial as well.
func (e *linearEngine) Proposed(v vote.Vote) { e.Cast(v) }

// Repeat implements core.Voting. A stalled peer gets the partial whether or not it is the
// aggregator, so each replica can finish a round without that one.
func (e *linearEngine) Repeat(to int, v vote.Vote) {
	m := e.supportFor(v.Statement)
	e.Out.Send(to, m)
	// Partials are not persisted, so after a restart this replica lacks even its own.
	e.Out.Send(consensus.Self, m)
	if v.Kind == vote.Prepare && e.Primary() == e.Self {
		e.SendVote(to, v)
	}
}

// Prepared implements core.Voting. A resend goes to all, so it is not linear. The two phases
// together can take longer than the wait before a resend, so each phase gets a wait of its own.
func (e *linearEngine) Prepared(cert *vote.Certificate) {
	if cert.Round == e.Floor()+1 {
		e.PostponeResend()
	}
}

// UncountedPrepares implements core.Voting.
func (e *linearEngine) UncountedPrepares(round uint64) []vote.Vote {
	return e.partialsOf(round).prepares.Claims()
}

// Collect implements core.Voting. Step aggregates instead, once the phases have run.
func (e *linearEngine) Collect(time.Time) time.Time { return time.Time{} }

// supportFor returns this replica's partial signature of a statement.
func (e *linearEngine) supportFor(st vote.Statement) core.Support {
	round := e.partialsOf(st.Round)
	own := &round.ownPrepare
	if st.Kind == vote.CheckCommit {
		own = &round.ownCheckCommit
	}
	if own.Claim().Statement != st {
		*own = e.Epoch.Committee.SignPartial(e.Key, e.Self, st)
	}
	return core.Support{Partial: *own}
}

// aggregatorOf is the primary for a prepare. For check-commits the validators take turns.
func (e *linearEngine) aggregatorOf(st vote.Statement) int {
	if st.Kind == vote.Prepare {
		return e.Primary()
	}
	return e.InTurn(st.Round)
}

// Supported implements core.Voting.
func (e *linearEngine) Supported(from int, share vote.Partial) {
	claim := share.Claim()
	s := e.SlotFor(claim.Round)
	if s == nil {
		return
	}
	round := e.partialsOf(s.Round)
	if claim.Kind == vote.Prepare {
		e.gatherer.Add(&round.prepares, from, share)
	} else {
		e.gatherer.Add(&round.checkCommits, from, share)
	}
}

// anyView lets partials of all views count towards a commit.
const anyView = 0

// aggregate makes the certificates for which enough partials are here.
func (e *linearEngine) aggregate(now time.Time) (deadline time.Time) {
	maps.DeleteFunc(e.rounds, func(round uint64, _ *partials) bool { return round <= e.Floor() })
	for s := range e.Open() {
		round := e.partialsOf(s.Round)
		if s.Prepared == nil || s.Prepared.View < e.View() {
			e.gatherer.Combine(&round.prepares, e.View(), e.Group.Quorum(), e.announce)
		}
		if s.Commit == nil && s.Round != e.Decided() {
			e.gatherer.Combine(&round.checkCommits, anyView, e.Group.Quorum(), e.announce)
			deadline = consensus.Earliest(deadline, e.offerRecovery(now, s.Round))
		}
		e.fetchRecovered(s)
	}
	return deadline
}

// announce takes a new certificate, which its aggregator sends to all. These are the paper's
// Certify and CertifyCC messages (Figure 14, line 17).
func (e *linearEngine) announce(cert *vote.Certificate) {
	e.Learn(cert)
	if e.aggregatorOf(cert.Statement) == e.Self {
		e.Out.Send(consensus.Everyone, core.Certified(cert))
	}
}
