package consensus

import (
	"testing"

	"github.com/quorate-net/quorate/internal/vote"
)

func TestAQuorumGivesItsCertificateOnce(t *testing.T) {
	var out Output
	var tally vote.Tally
	for i, signer := range []int{0, 1, 1, 2, 2, 3} {
		cert := out.Count(&tally, vote.Vote{Share: vote.Share{Signer: signer}}, 3)
		if want := i == 3; (cert != nil) != want {
			t.Errorf("vote %d gives %v", i, cert)
		}
	}
}
