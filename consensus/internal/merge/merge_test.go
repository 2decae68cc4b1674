package merge

import (
	"testing"

	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

var firstCheckpoint = vote.Statement{Kind: vote.Checkpoint, Round: 1}

// oneNoOp is a source that has decided round 1.
func oneNoOp(round uint64) ([]Entry, bool) { return []Entry{{Batch: request.NoOp}}, round == 1 }

func TestDecoding(t *testing.T) {
	p := enginetest.New(t, "pbft", 4)
	commit := vote.Statement{Kind: vote.Commit, Round: 1}
	own := checkpoint{p.Sign(1, firstCheckpoint)}
	stable := Stable{p.Certify(firstCheckpoint)}
	decode := func(data []byte) error {
		_, err := Decode(p.Epoch, data, nil)
		return err
	}
	p.RequireReading(decode, enginetest.Cases{"a vote": own, "a certificate": stable}, enginetest.Cases{
		"a vote with a byte too many":        enginetest.Padded(own),
		"a commit vote":                      checkpoint{p.Sign(1, commit)},
		"a vote with a view":                 checkpoint{p.Sign(1, vote.Statement{Kind: vote.Checkpoint, View: 1, Round: 1})},
		"a forged vote":                      checkpoint{p.Forge(1, firstCheckpoint)},
		"a certificate with a byte too many": enginetest.Padded(stable),
		"a commit certificate":               Stable{p.Certify(commit)},
		"a forged certificate":               Stable{p.ForgeCertificate(firstCheckpoint)},
	})
}

func TestReplayingRecords(t *testing.T) {
	p := enginetest.New(t, "pbft", 4)
	record := enginetest.Raw(stableRecord(p.Certify(firstCheckpoint)))
	replay := func(data []byte) error { return New(p.Config(0, 0), oneNoOp).Replay(data, nil) }
	p.RequireReading(replay, enginetest.Cases{"a checkpoint": record}, enginetest.Cases{"a byte too many": enginetest.Padded(record)})
}

func TestACheckpointVoteWaitsForTheDisk(t *testing.T) {
	p := enginetest.New(t, "pbft", 4)
	New(p.Config(0, 0), oneNoOp).Step(enginetest.Now)
	p.RequireSent(1, "checkpoint")
	if !p.Out.Sync {
		t.Error("it asks for no sync")
	}
}

func TestOnlyItsOwnClustersVotesCount(t *testing.T) {
	p := enginetest.New(t, "geobft", 4, 4)
	for cluster, want := range map[uint16]bool{0: true, 1: false} {
		m := New(p.Config(0, 0), oneNoOp)
		for _, seat := range p.Epoch.Committee.Cluster(cluster) {
			m.Receive(checkpoint{p.Sign(seat, vote.Statement{Kind: vote.Checkpoint, Instance: cluster, Round: 1})})
		}
		if certified := m.Highest() != nil; certified != want {
			t.Errorf("cluster %d: certified is %v", cluster, certified)
		}
	}
}

func TestWhichVotesShowThatABlockIsMissing(t *testing.T) {
	p := enginetest.New(t, "pbft", 4)
	tip := p.Config(0, 0).Committed.Hash
	for name, c := range map[string]struct {
		round     uint64
		block     sig.Hash
		voters    []int
		overtaken bool
	}{
		"f+1 for a new block":         {2, sig.Hash{1}, []int{1, 2}, true},
		"f, who may all lie":          {2, sig.Hash{1}, []int{1}, false},
		"f+1 for a round of no-ops":   {2, tip, []int{1, 2}, false},
		"f+1 for a round that it has": {1, sig.Hash{1}, []int{1, 2}, false},
	} {
		m := New(p.Config(0, 0), oneNoOp)
		m.Step(enginetest.Now)
		for _, seat := range c.voters {
			m.Receive(checkpoint{p.Sign(seat, vote.Statement{Kind: vote.Checkpoint, Round: c.round, Digest: c.block})})
		}
		if m.Overtaken() != c.overtaken {
			t.Errorf("%s: overtaken is %v", name, m.Overtaken())
		}
	}
}

func TestLateVotesDoNotHideAMissingBlock(t *testing.T) {
	p := enginetest.New(t, "pbft", 4)
	m := New(p.Config(0, 0), oneNoOp)
	m.Step(enginetest.Now)
	for _, st := range []vote.Statement{{Kind: vote.Checkpoint, Round: 2, Digest: sig.Hash{1}}, firstCheckpoint} {
		m.Receive(checkpoint{p.Sign(1, st)})
		m.Receive(checkpoint{p.Sign(2, st)})
	}
	if !m.Overtaken() {
		t.Error("the votes for round 1 have replaced those for round 2")
	}
}

func TestAVotePastTheWindowIsNotKept(t *testing.T) {
	p := enginetest.New(t, "pbft", 4)
	m := New(p.Config(0, 0), oneNoOp)
	m.Receive(checkpoint{p.Sign(1, vote.Statement{Kind: vote.Checkpoint, Round: core.Window + 1})})
	if len(m.rounds) > 0 {
		t.Errorf("it keeps %d rounds", len(m.rounds))
	}
}
