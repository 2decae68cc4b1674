package poe

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// Protocol is the entry for the table of protocols.
var Protocol = consensus.Protocol{
	Name: "poe", New: newEngine, Decode: decode, Proof: vote.CheckCommit,
	Marks: []consensus.Mark{
		consensus.MarkViewChange, consensus.MarkViewJump, consensus.MarkRepropose, consensus.MarkRollback, consensus.MarkFetch,
	},
}

// window is how many rounds past its last commit a replica votes in.
const window = 32

type engine struct {
	consensus.Config
	committee *vote.Committee
	peers     []peer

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

	committed uint64
	executed  uint64
	// highest is the commit certificate of the highest round. The ledger may
	// not have reached it yet.
	highest *vote.Certificate
	slots   map[uint64]*slot

	lastProposal time.Time
	// stalledSince is zero while there is no work.
	stalledSince time.Time
	lastResend   time.Time
	// fruitless counts the views left since the last commit.
	fruitless int
	// turn rotates fetches over the replicas that can answer them.
	turn int
}

type peer struct {
	down      bool
	allowance consensus.Allowance
	// state is the peer's newest view state for a view that this replica leads.
	state *viewState
}

func newEngine(cfg consensus.Config) consensus.Engine {
	return &engine{
		Config: cfg, committee: cfg.Epoch.Committee, peers: make([]peer, cfg.Epoch.Committee.N()),
		committed: cfg.Committed.Round, executed: cfg.Committed.Round, highest: cfg.Committed.Cert,
		slots: map[uint64]*slot{}, gathered: map[sig.Hash]*request.Batch{},
	}
}

func primaryOf(committee *vote.Committee, view uint64) int { return int(view % uint64(committee.N())) }

func (e *engine) primary() int   { return primaryOf(e.committee, e.view) }
func (e *engine) changing() bool { return e.left != nil }

// decided is the highest round known to be committed anywhere.
func (e *engine) decided() uint64 { return roundOf(e.highest) }

func (e *engine) behind() bool { return e.decided() > e.committed }

func roundOf(cert *vote.Certificate) uint64 {
	if cert == nil {
		return 0
	}
	return cert.Round
}

func (e *engine) sign(kind vote.Kind, round uint64, digest sig.Hash) vote.Vote {
	return e.committee.Sign(e.Key, e.Self, vote.Statement{Kind: kind, View: e.view, Round: round, Digest: digest})
}

// cast sends a vote to all, this replica included.
func (e *engine) cast(v vote.Vote) {
	e.Out.Send(consensus.Topic, voteMessage{v})
	e.Out.Send(consensus.Self, voteMessage{v})
}

func (e *engine) Receive(now time.Time, from int, m consensus.Message) {
	switch m := m.(type) {
	case voteMessage:
		e.onVote(m.Vote)
	case proposal:
		e.onProposal(m)
	case certMessage:
		e.onCertificate(m.Certificate)
	case *viewState:
		e.onViewState(m)
	case *newView:
		e.onNewView(m)
	case status:
		e.onStatus(now, from, m)
	case fetch:
		e.onFetch(now, from, m)
	case fetched:
		e.onFetched(m)
	}
}

func (e *engine) onVote(v vote.Vote) {
	switch v.Kind {
	case vote.Prepare:
		e.onPrepare(v)
	case vote.CheckCommit:
		e.onCheckCommit(v)
	case vote.Failure:
		e.failures.Add(v)
	}
}

func (e *engine) onCertificate(cert *vote.Certificate) {
	if cert.Kind == vote.Prepare {
		e.onPrepared(cert)
	} else {
		e.onCommitted(cert)
	}
}

func (e *engine) Link(peer int, up bool) {
	if e.peers[peer].down = !up; up {
		e.Out.Send(peer, e.status(false))
	}
}

func (e *engine) Step(now time.Time) time.Time {
	e.followFailures()
	e.proposeNewView()
	e.prepare(now)
	e.certify()
	e.rollBack()
	e.checkCommit()
	e.commit()
	e.speculate()
	return consensus.Earliest(e.propose(now), e.watch(now))
}

func (e *engine) Status() consensus.Status {
	return consensus.Status{View: e.view, Primary: e.primary(), Changing: e.changing(), Behind: e.behind(), Timeout: e.timeout()}
}
