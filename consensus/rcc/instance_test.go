package rcc

import (
	"testing"

	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/consensus/internal/merge"
	"github.com/quorate-net/quorate/consensus/pbft"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

func TestAStopIsVotedForOnceEarlierRoundsAreOnDisk(t *testing.T) {
	p := enginetest.New(t, "rcc", 4)
	cfg := p.Config(3, 0)
	s := newInstance(cfg, withStops(pbft.Rules), 0, merge.New(cfg, nil))
	stop := request.NewBatch(-core.Window, nil)
	s.Learn(p.Certify(vote.Statement{Kind: vote.Prepare, Round: 1, Digest: request.NoOp.Digest}))
	s.Learn(p.Certify(vote.Statement{Kind: vote.Prepare, Round: 2, Digest: stop.Digest}))
	s.Decide(enginetest.Now)
	p.RequireSent(1, "commit v0 r1")
	p.RequireSent(0, "commit v0 r2")

	p.Clear()
	s.Learn(p.Certify(vote.Statement{Kind: vote.Commit, Round: 1, Digest: request.NoOp.Digest}))
	s.Decide(enginetest.Now)
	p.RequireSent(1, "commit v0 r2")
	if !p.Out.Sync {
		t.Error("it asks for no sync")
	}
}
