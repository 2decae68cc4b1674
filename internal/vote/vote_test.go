package vote

import (
	"encoding/binary"
	"math"
	"testing"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
)

func committeeOf(n int) (*Committee, []sig.PrivateKey) {
	c := &Committee{Checker: new(sig.Checker), Schemes: Real}
	c.Clusters = []Group{{0, 1, 2, 3}}
	keys := make([]sig.PrivateKey, n)
	for i := range keys {
		keys[i] = sig.Seed{byte(i)}.Key()
		c.Keys = append(c.Keys, keys[i].Public())
	}
	return c, keys
}

func TestTwoQuorumsShareAnHonestValidator(t *testing.T) {
	for n := 1; n <= MaxValidators; n++ {
		c := Committee{Keys: make([]sig.PublicKey, n)}
		if shared := 2*c.Quorum() - n; shared <= c.F() || c.Quorum() > n-c.F() {
			t.Errorf("n = %d: f = %d, quorum = %d", n, c.F(), c.Quorum())
		}
	}
}

func TestCertificateCoversEverything(t *testing.T) {
	for name, change := range map[string]func(*Committee, *Certificate){
		"network":        func(c *Committee, _ *Certificate) { c.Network[0]++ },
		"epoch":          func(c *Committee, _ *Certificate) { c.Epoch++ },
		"kind":           func(_ *Committee, c *Certificate) { c.Kind = Seal },
		"instance":       func(_ *Committee, c *Certificate) { c.Instance++ },
		"view":           func(_ *Committee, c *Certificate) { c.View++ },
		"round":          func(_ *Committee, c *Certificate) { c.Round++ },
		"digest":         func(_ *Committee, c *Certificate) { c.Digest[0]++ },
		"too few":        func(_ *Committee, c *Certificate) { c.Shares = c.Shares[1:] },
		"signer twice":   func(_ *Committee, c *Certificate) { c.Shares[1] = c.Shares[0] },
		"unknown signer": func(_ *Committee, c *Certificate) { c.Shares[2].Signer = 4 },
		"bad extra":      func(_ *Committee, c *Certificate) { c.Shares = append(c.Shares, Share{Signer: 3}) },
	} {
		committee, keys := committeeOf(4)
		st := Statement{Kind: CheckCommit, View: 1, Round: 2}
		var tally Tally
		for i, key := range keys {
			tally.Add(committee.Sign(key, i, st))
		}
		cert := tally.Certificate(st, 3)
		if err := committee.VerifyCertificate(*cert); err != nil {
			t.Fatal(err)
		}
		change(committee, cert)
		if committee.VerifyCertificate(*cert) == nil {
			t.Errorf("%s: still verifies", name)
		}
	}
}

func TestACounterCannotOverflow(t *testing.T) {
	for counter, fits := range map[uint64]bool{math.MaxInt64: true, math.MaxInt64 + 1: false} {
		_, err := codec.Decode(binary.AppendUvarint(nil, counter), ReadCounter)
		if (err == nil) != fits {
			t.Errorf("%d gives error %v", counter, err)
		}
	}
}
