package steward

import (
	"errors"
	"maps"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/merge"
	"github.com/quorate-net/quorate/consensus/pbft"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

// Protocol needs an epoch in which each region is a cluster.
var Protocol = consensus.Protocol{Name: "steward", New: newEngine, Decode: decode, Hops: 8, Proofs: merge.Floors}

const leadingSite = 0

type engine struct {
	// Instance has this site's checkpoints. Only in the leading site does it get proposals.
	*pbft.Instance
	committee *vote.Committee
	site      uint16
	rounds    map[uint64]*round
}

type round struct {
	batch *request.Batch
	// accepts has the votes of this site, and acceptedBy the sites with a certificate.
	accepts    vote.Tally
	acceptedBy consensus.Seats
}

func newEngine(cfg consensus.Config) consensus.Engine {
	committee := cfg.Epoch.Committee
	e := &engine{committee: committee, site: committee.ClusterOf(cfg.Self), rounds: map[uint64]*round{}}
	e.Instance = pbft.NewInstance(cfg, pbft.Rules, e.site, merge.New(cfg, e.entries))
	return e
}

func (e *engine) entries(number uint64) ([]merge.Entry, bool) {
	r := e.rounds[number]
	if r == nil || r.batch == nil || r.acceptedBy.Len() < len(e.committee.Clusters)/2 {
		return nil, false
	}
	return []merge.Entry{{Batch: r.batch}}, true
}

func (e *engine) round(number uint64) *round {
	if e.rounds[number] == nil {
		e.rounds[number] = new(round)
	}
	return e.rounds[number]
}

func (e *engine) representative(site uint16) int { return e.committee.Cluster(site)[0] }

func (e *engine) isRepresentative() bool { return e.representative(e.site) == e.Self }

func (e *engine) Receive(now time.Time, from int, m consensus.Message) {
	switch m := m.(type) {
	case proposal:
		e.onProposal(m)
	case accept:
		e.onAccept(m.Vote)
	case accepted:
		e.onAccepted(m)
	default:
		e.Instance.Receive(now, from, m)
	}
}

func (e *engine) Step(now time.Time) (deadline time.Time) {
	if e.site == leadingSite {
		e.Decide(now)
		e.proposeToSites()
		deadline = e.Execute(now)
	} else {
		deadline = e.Merger.Step(now)
		e.FollowCheckpoints()
	}
	maps.DeleteFunc(e.rounds, func(number uint64, _ *round) bool { return number <= e.Floor() })
	return deadline
}

func (e *engine) proposeToSites() {
	for s := range e.Open() {
		if r := e.round(s.Round); s.Settled != nil && r.batch == nil {
			r.batch = s.Settled
			e.tellRepresentatives(proposal{s.Commit, s.Settled})
		}
	}
}

func (e *engine) tellRepresentatives(m consensus.Message) {
	for site := range uint16(len(e.committee.Clusters)) {
		if e.isRepresentative() && site != e.site {
			e.Out.Push(e.representative(site), m)
		}
	}
}

func (e *engine) onProposal(m proposal) {
	if e.isRepresentative() {
		e.Out.Push(consensus.Everyone, m)
	}
	e.round(m.cert.Round).batch = m.batch
	e.Out.Persist(codec.Encode(m))

	statement := vote.Statement{Kind: vote.Commit, Instance: e.site, Round: m.cert.Round, Digest: m.batch.Digest}
	to := e.representative(e.site)
	if to == e.Self {
		to = consensus.Self
	}
	e.Out.Send(to, accept{e.committee.Sign(e.Key, e.Self, statement)})
}

func (e *engine) onAccept(v vote.Vote) {
	if cert := e.Out.Count(&e.round(v.Round).accepts, v, e.Group.Quorum()); cert != nil {
		e.tellRepresentatives(accepted{cert})
		e.onAccepted(accepted{cert})
	}
}

func (e *engine) onAccepted(m accepted) {
	if e.isRepresentative() {
		e.Out.Send(consensus.Everyone, m)
	}
	e.round(m.Round).acceptedBy.Add(int(m.Instance))
}

// Status sends the requests of all sites to the leading one.
func (e *engine) Status() consensus.Status {
	s := e.Instance.Status()
	s.Primary = e.representative(leadingSite)
	return s
}

func (*engine) Suspect(time.Time, bool) {}

func (*engine) Replay([]byte) error { return errors.New("steward cannot restart") }
