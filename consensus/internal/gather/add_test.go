package gather

import (
	"testing"

	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/vote"
)

func TestWhosePartialsAreKept(t *testing.T) {
	const blamed = 2
	p := enginetest.New(t, "geobft", 4, 4)
	for name, c := range map[string]struct{ signer, from, kept int }{
		"its signer's":          {1, 1, 1},
		"one that is passed on": {0, 1, 0},
		"another cluster's":     {4, 4, 0},
		"a known liar's":        {blamed, blamed, 0},
	} {
		g := Gatherer{Committee: p.Epoch.Committee, Out: p.Out}
		g.bad.Add(blamed)
		var shares Shares
		g.Add(&shares, c.from, p.SignPartial(c.signer, vote.Statement{Kind: vote.Commit}))
		if got := shares.Since(0); got != c.kept {
			t.Errorf("%s: it keeps %d, want %d", name, got, c.kept)
		}
	}
}

// Otherwise a liar could repeat its partial to have the shares searched again and again.
func TestARepeatedPartialSetsOffNoNewSearch(t *testing.T) {
	p := enginetest.New(t, "geobft", 4, 4)
	g := Gatherer{Committee: p.Epoch.Committee, Out: p.Out}
	var shares Shares
	partial := p.SignPartial(1, vote.Statement{Kind: vote.Commit})
	g.Add(&shares, 1, partial)
	shares.unreached = 3
	g.Add(&shares, 1, partial)
	if shares.unreached != 3 {
		t.Error("it has forgotten that the shares are too few")
	}
}
