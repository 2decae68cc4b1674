package sig

import "testing"

func claims(n int) []Claim {
	list := make([]Claim, n)
	for i := range list {
		key, digest := Seed{byte(i)}.Key(), Sum("test", []byte{byte(i)})
		list[i] = Claim{key.Public(), digest, key.Sign(digest)}
	}
	return list
}

func TestOneBadClaimFailsAloneAndInABatch(t *testing.T) {
	spoil := map[string]func(*Claim){
		"signature": func(c *Claim) { c.Sig[3]++ },
		"digest":    func(c *Claim) { c.Digest[3]++ },
		"key":       func(c *Claim) { c.Key = Seed{99}.Key().Public() },
	}
	for _, n := range []int{1, smallestBatch - 1, smallestBatch, 40} {
		for name, change := range spoil {
			var cold, warm Checker
			if !warm.Verify(claims(n)...) {
				t.Fatalf("%d good claims fail", n)
			}
			bad := claims(n)
			change(&bad[n/2])
			// The second try shows that a failure is not remembered as a success.
			for range 2 {
				if cold.Verify(bad...) || warm.Verify(bad...) {
					t.Errorf("a wrong %s passes among %d", name, n)
				}
			}
		}
	}
}

func TestWeakKeysAreRefused(t *testing.T) {
	identity, offCurve := PublicKey{1}, PublicKey{2}
	for _, key := range []PublicKey{{}, identity, offCurve} {
		if key.Validate() == nil {
			t.Errorf("%s is accepted", key)
		}
	}
	if err := NewSeed().Key().Public().Validate(); err != nil {
		t.Error(err)
	}
}
