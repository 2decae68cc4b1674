package geobft

import (
	"testing"

	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/vote"
)

// peers are three clusters: seats 0 to 3, 4 to 7 and 8 to 11.
type peers struct{ enginetest.Peers }

func newPeers(t *testing.T) peers { return peers{enginetest.New(t, Protocol.Name, 4, 4, 4)} }

func (p peers) share(cluster uint16, round uint64) share {
	batch := p.Batch(round)
	return share{p.Certify(vote.Statement{Kind: vote.Commit, Instance: cluster, Round: round, Digest: batch.Digest}), batch, true}
}

// against says that a cluster has not sent round 1.
func against(cluster uint16, number uint64) vote.Statement {
	return vote.Statement{Kind: vote.Remote, Instance: cluster, View: number, Round: 1}
}

func (p peers) remoteChange(st vote.Statement, seats ...int) (m remoteChange) {
	for _, seat := range seats {
		m.votes = append(m.votes, p.Sign(seat, st))
	}
	return m
}

func TestDecodingShares(t *testing.T) {
	p := newPeers(t)
	good := p.share(1, 1)
	commit := good.cert.Statement
	prepare := commit
	prepare.Kind = vote.Prepare
	p.RequireDecoding(decode, enginetest.Cases{"a share": good}, enginetest.Cases{
		"a byte too many":           enginetest.Padded(good),
		"another batch":             share{good.cert, p.Batch(2), true},
		"a prepare certificate":     share{p.Certify(prepare), good.batch, true},
		"one signature":             share{p.SignedBy(commit, 4), good.batch, true},
		"one short of a quorum":     share{p.SignedBy(commit, 4, 5), good.batch, true},
		"another cluster's signers": share{p.SignedBy(commit, 8, 9, 10), good.batch, true},
		"a forged certificate":      share{p.ForgeCertificate(commit), good.batch, true},
	})
}

func TestDecodingRemoteVotes(t *testing.T) {
	p := newPeers(t)
	st := against(1, 0)
	withThird := func(v vote.Vote) remoteChange { return remoteChange{[]vote.Vote{p.Sign(0, st), p.Sign(1, st), v}} }
	p.RequireDecoding(decode, enginetest.Cases{
		"a vote":    remoteVote{p.Sign(0, st)},
		"a request": withThird(p.Sign(2, st)),
	}, enginetest.Cases{
		"a forged vote":                  remoteVote{p.Forge(0, st)},
		"a vote of another kind":         remoteVote{p.Sign(0, vote.Statement{Kind: vote.Handover, Instance: 1})},
		"a vote against no cluster":      remoteVote{p.Sign(0, against(3, 0))},
		"a vote against its own cluster": remoteVote{p.Sign(4, st)},
		"a request without votes":        remoteChange{},
		"a request by two":               p.remoteChange(st, 0, 1),
		"a request with a vote twice":    withThird(p.Sign(1, st)),
		"a request with a forged vote":   withThird(p.Forge(2, st)),
		"a request by two clusters":      withThird(p.Sign(8, st)),
		"a request against two clusters": withThird(p.Sign(2, against(2, 0))),
		"a request with two numbers":     withThird(p.Sign(2, against(1, 1))),
	})
}

func TestReplayingRecords(t *testing.T) {
	p := newPeers(t)
	last := enginetest.Raw(handledRecord(&cluster{id: 2}))
	p.RequireReading(newEngine(p.Config(0, 0)).Replay, enginetest.Cases{"the last cluster": last}, enginetest.Cases{
		"an unknown cluster": enginetest.Raw(handledRecord(&cluster{id: 3})),
		"a byte too many":    enginetest.Padded(last),
	})
}
