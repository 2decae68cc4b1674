package gather

import (
	"testing"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership/fixture"
)

// counted counts the pairings.
type counted struct {
	vote.Scheme
	checks *int
}

func (s counted) Verify(c *vote.Committee, cert *vote.Certificate, digest sig.Hash) bool {
	*s.checks++
	return s.Scheme.Verify(c, cert, digest)
}

const validators, rounds = 7, 8

// certifyRounds returns the pairings that it takes, with a liar in a seat or none.
func certifyRounds(t *testing.T, liar int) (checks int) {
	committee := fixture.Genesis("poe-linear", validators).FirstEpoch(new(sig.Checker)).Committee
	committee.Aggregated = counted{committee.Aggregated, &checks}
	g, shares, done := Gatherer{Committee: committee, Out: new(consensus.Output)}, make([]Shares, rounds), map[uint64]bool{}
	for round := range uint64(rounds) {
		for seat := range validators {
			key := fixture.Key("validator", fixture.Name(seat))
			if seat == liar {
				key = fixture.Key("validator", "another")
			}
			g.Add(&shares[round], seat, committee.SignPartial(key, seat, vote.Statement{Kind: vote.Prepare, Round: round}))
		}
	}
	for len(done) < rounds {
		for round := range uint64(rounds) {
			if !done[round] {
				g.Combine(&shares[round], 0, committee.Quorum(), func(cert *vote.Certificate) { done[cert.Round] = true })
			}
		}
		if len(g.Out.Jobs) == 0 {
			t.Fatalf("only %d rounds were certified", len(done))
		}
		for _, job := range g.Out.Jobs {
			job()()
		}
		g.Out.Jobs = nil
	}
	return checks
}

func TestSharesAreCheckedSinglyOnlyOnceForALiar(t *testing.T) {
	if checks := certifyRounds(t, -1); checks != rounds {
		t.Errorf("good shares took %d pairings", checks)
	}
	// Each round fails once and passes once. One fails again, and checks five shares.
	if checks := certifyRounds(t, 1); checks != 2*rounds+1+5 {
		t.Errorf("one liar made it %d pairings", checks)
	}
}
