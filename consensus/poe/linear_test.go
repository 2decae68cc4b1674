package poe

import (
	"testing"

	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/vote"
)

func TestDecodingLinearMessages(t *testing.T) {
	p := enginetest.New(t, Linear.Name, 4)
	prepare := prepareOf(1, p.Batch(1))
	partial, recovered := core.Support{Partial: p.SignPartial(1, prepare)}, recovery{p.SignedBy(checkCommitOf(1), 0, 1)}
	good := enginetest.Cases{
		"a partial prepare":      partial,
		"a partial check-commit": core.Support{Partial: p.SignPartial(1, checkCommitOf(1))},
		"a recovery":             recovered,
	}
	p.RequireDecoding(Linear.Decode, good, enginetest.Cases{
		"a partial failure":      core.Support{Partial: p.SignPartial(1, vote.Statement{Kind: vote.Failure})},
		"a padded partial":       enginetest.Padded(partial),
		"a recovery of prepares": recovery{p.SignedBy(prepare, 0, 1)},
		"a recovery by one":      recovery{p.SignedBy(checkCommitOf(1), 0)},
		"a padded recovery":      enginetest.Padded(recovered),
	})
	p.RequireDecoding(Protocol.Decode, nil, good)
}

func TestWhichPartialsAreKept(t *testing.T) {
	for st, want := range map[vote.Statement]bool{
		{Kind: vote.Prepare, Round: core.Window}:     true,
		{Kind: vote.Prepare, Round: core.Window + 1}: false,
		{Kind: vote.Prepare, Round: 1, Instance: 1}:  false,
	} {
		p := enginetest.New(t, Linear.Name, 4)
		e := newLinearEngine(p.Config(backup, 0))
		deliver(p, e, core.Support{Partial: p.SignPartial(1, st)})
		if kept := len(e.UncountedPrepares(st.Round)) > 0; kept != want {
			t.Errorf("%v: kept is %v", st, kept)
		}
	}
}

func TestARecoveryCertificateSetsOffOneQuestionForWhatIsLacking(t *testing.T) {
	p := enginetest.New(t, Linear.Name, 4)
	e := newLinearEngine(p.Config(backup, 0))
	recoveryOf := func(round uint64) recovery { return recovery{p.SignedBy(checkCommitOf(round), 0, 1)} }
	// Executed is never called here, so the engine speculates but signs no block.
	batch := p.Batch(1)
	deliver(p, e, proposalOf(p, 1, batch), core.Certified(p.Certify(prepareOf(1, batch))), recoveryOf(1))
	p.RequireSent(0, "status")
	deliver(p, e, proposalOf(p, 2, p.Batch(2)), recoveryOf(2), recoveryOf(2))
	p.RequireSent(1, "status")

	p.Clear()
	deliver(p, newLinearEngine(p.Config(backup, 0)), recoveryOf(1))
	p.RequireSent(1, "status")
}
