package steward

import (
	"testing"

	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// newSites has seats 0 to 3 in the leading site, and 4 to 7 in the other.
func newSites(t *testing.T) enginetest.Peers { return enginetest.New(t, membership.Regional, 4, 4) }

// The experiments charge for these checks, so a missing one would flatter Steward.
func TestDecoding(t *testing.T) {
	p := newSites(t)
	batch := p.Batch(1)
	commit := vote.Statement{Kind: vote.Commit, Round: 1, Digest: batch.Digest}
	p.RequireDecoding(decode, enginetest.Cases{
		"a proposal":      proposal{p.Certify(commit), batch},
		"an accept":       accept{p.Sign(1, commit)},
		"a site's accept": accepted{p.Certify(commit)},
	}, enginetest.Cases{
		"a proposal with a forged certificate": proposal{p.ForgeCertificate(commit), batch},
		"a proposal with a forged request":     proposal{p.Certify(commit), p.ForgedBatch()},
		"a forged accept":                      accept{p.Forge(1, commit)},
		"a site's forged accept":               accepted{p.ForgeCertificate(commit)},
		"a padded proposal":                    enginetest.Padded(proposal{p.Certify(commit), batch}),
		"a padded accept":                      enginetest.Padded(accept{p.Sign(1, commit)}),
		"a site's padded accept":               enginetest.Padded(accepted{p.Certify(commit)}),
	})
}

func TestARoundExecutesOnceAQuorumOfTheOtherSiteAccepts(t *testing.T) {
	const representative = 4
	p := newSites(t)
	e := newEngine(p.Config(representative, 0)).(*engine)
	batch := p.Batch(1)
	commit := vote.Statement{Kind: vote.Commit, Round: 1, Digest: batch.Digest}
	e.Receive(enginetest.Now, 0, proposal{p.Certify(commit), batch})

	commit.Instance = 1
	for accepts := 1; accepts <= 3; accepts++ {
		seat := representative + accepts
		e.Receive(enginetest.Now, seat, accept{p.Sign(seat, commit)})
		if _, ready := e.entries(1); ready != (accepts == 3) {
			t.Errorf("after %d accepts, ready is %v", accepts, ready)
		}
	}
}
