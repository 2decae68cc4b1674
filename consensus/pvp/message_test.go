package pvp

import (
	"testing"

	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

// peers are four validators with four chains. They make the messages of chain 0.
type peers struct{ enginetest.Peers }

func newPeers(t *testing.T) peers { return peers{enginetest.New(t, Protocol.Name, 4)} }

// syncOf accepts the view's batch, on top of the parent's view.
func (p peers) syncOf(view, parent uint64) vote.Statement {
	return vote.Statement{Kind: vote.Sync, View: view, Round: parent, Digest: p.Batch(view).Digest}
}

// certificate is for the chain that has a proposal in every view.
func (p peers) certificate(view uint64) *vote.Certificate { return p.Certify(p.syncOf(view, view-1)) }

// proposal is the one that certificate names.
func (p peers) proposal(view uint64) *proposal { return p.proposalOf(view, p.Batch(view)) }

func (p peers) proposalOf(view uint64, batch *request.Batch) *proposal {
	m := &proposal{batch: batch}
	if view > 1 {
		m.parent = p.certificate(view - 1)
	}
	st := vote.Statement{Kind: vote.Sync, View: view, Round: view - 1, Digest: batch.Digest}
	m.Vote = p.Sign(leaderOf(p.Epoch.Committee, 0, view), st)
	return m
}

func TestDecodingProposals(t *testing.T) {
	p := newPeers(t)
	good := p.proposal(3)
	forged := &proposal{p.Forge(good.Signer, good.Statement), good.parent, good.batch}
	p.RequireDecoding(decode, enginetest.Cases{
		"a proposal":         good,
		"a fetched proposal": fetched{good, p.certificate(3)},
	}, enginetest.Cases{
		"a forged vote":                forged,
		"a backup's vote":              &proposal{p.Sign(0, good.Statement), good.parent, good.batch},
		"another batch":                &proposal{good.Vote, good.parent, p.Batch(9)},
		"a parent of another view":     &proposal{good.Vote, p.certificate(1), good.batch},
		"no parent":                    &proposal{good.Vote, nil, good.batch},
		"a forged parent":              &proposal{good.Vote, p.ForgeCertificate(good.parent.Statement), good.batch},
		"a forged request":             p.proposalOf(3, p.ForgedBatch()),
		"a fetched forged vote":        fetched{forged, nil},
		"a fetched forged certificate": fetched{good, p.ForgeCertificate(good.Statement)},
	})
}

func TestDecodingSyncs(t *testing.T) {
	p := newPeers(t)
	st := p.syncOf(2, 1)
	empty := vote.Statement{Kind: vote.Sync, View: 2}
	good := p.Sign(1, st)
	with := func(cert *vote.Certificate) sync { return sync{good, []*vote.Certificate{cert}} }
	otherChain := st
	otherChain.Instance = 1
	otherKind := st
	otherKind.Kind = vote.Prepare
	p.RequireDecoding(decode, enginetest.Cases{
		"a sync":        with(p.certificate(1)),
		"an empty sync": sync{Vote: p.Sign(1, empty)},
		"a status":      status{syncs: []vote.Vote{good}},
		"an ask":        ask{3, 1},
		"a certificate": Certified(p.certificate(1)),
	}, enginetest.Cases{
		"an unknown kind of message":       enginetest.Raw{0xff},
		"a byte too many":                  enginetest.Padded(ask{3, 1}),
		"an ask of no chain":               ask{4, 1},
		"a forged sync":                    sync{Vote: p.Forge(1, st)},
		"a prepare":                        sync{Vote: p.Sign(1, otherKind)},
		"a sync that is its own parent":    sync{Vote: p.Sign(1, p.syncOf(2, 2))},
		"an empty sync with a parent":      sync{Vote: p.Sign(1, vote.Statement{Kind: vote.Sync, View: 2, Round: 1})},
		"a forged certificate":             with(p.ForgeCertificate(st)),
		"a forged certificate alone":       Certified(p.ForgeCertificate(st)),
		"another chain's certificate":      with(p.Certify(otherChain)),
		"a certificate of empty syncs":     with(p.Certify(empty)),
		"another chain's sync in a status": status{syncs: []vote.Vote{p.Sign(1, otherChain)}},
	})
}

func TestReplayingRecords(t *testing.T) {
	p := newPeers(t)
	record := func(chain uint16) enginetest.Raw {
		return syncRecord(p.Sign(0, vote.Statement{Kind: vote.Sync, Instance: chain, View: 1}), 0)
	}
	p.RequireReading(NewEngine(p.Config(0, 0), newAllToAll).Replay, enginetest.Cases{"the last chain": record(3)}, enginetest.Cases{
		"an unknown chain": record(4),
		"an unknown kind":  enginetest.Raw{0xff},
		"a byte too many":  enginetest.Padded(record(3)),
	})
}
