package sig

import (
	"math/big"
	"testing"

	bls "github.com/cloudflare/circl/ecc/bls12381"
	"github.com/cloudflare/circl/ecc/bls12381/ff"
	reference "github.com/cloudflare/circl/sign/bls"
)

func blsTestKey(n byte) PrivateKey { return Seed{n}.Key() }

func TestBLSAgreesWithCirclsOwn(t *testing.T) {
	digest := Sum("test")
	var ours []BLSSignature
	var theirs []reference.Signature
	var keys []BLSKey
	for n := range byte(5) {
		key := blsTestKey(n)
		secret, _ := key.blsSecret().MarshalBinary()
		var private reference.PrivateKey[reference.KeyG2SigG1]
		if err := private.UnmarshalBinary(secret); err != nil {
			t.Fatal(err)
		}
		keys, ours, theirs = append(keys, key.BLSKey()), append(ours, key.SignBLS(digest)), append(theirs, reference.Sign(&private, digest[:]))
		public, _ := private.PublicKey().MarshalBinary()
		if BLSPoint(public) != keys[n].Key || !reference.Verify(private.PublicKey(), digest[:], ours[n][:]) {
			t.Errorf("circl does not accept key %d or its signature", n)
		}
		if !new(Checker).VerifyBLS(keys[n:], digest, BLSSignature(theirs[n])) {
			t.Errorf("circl's signature %d does not verify", n)
		}
	}
	sum, ok := AddBLS(ours...)
	theirSum, err := reference.Aggregate(reference.KeyG2SigG1{}, theirs)
	if !ok || err != nil || sum != BLSSignature(theirSum) {
		t.Fatalf("the sums differ: %v", err)
	}
	c := new(Checker)
	if !c.VerifyBLS(keys, digest, sum) || c.VerifyBLS(keys[1:], digest, sum) || c.VerifyBLS(keys, Sum("other"), sum) {
		t.Error("the sum must verify for its signers and digest, and no others")
	}
}

// The attacker publishes its own key minus the victim's, and signs for both.
func TestRogueKeyIsRefused(t *testing.T) {
	victim, attacker, digest := blsTestKey(1).BLSKey(), blsTestKey(2), Sum("test")
	difference := *victim.point()
	difference.Neg()
	difference.Add(&difference, attacker.BLSKey().point())
	rogue := BLSKey{Key: BLSPoint(difference.BytesCompressed())}

	difference.Add(&difference, victim.point())
	if !pairs(&difference, signingDomain, digest[:], attacker.SignBLS(digest)) {
		t.Fatal("the attack would not work even without proofs")
	}
	for _, rogue.Proof = range []BLSSignature{victim.Proof, attacker.BLSKey().Proof, blsSign(attacker.blsSecret(), possessionDomain, rogue.Key[:])} {
		if rogue.Validate() == nil || new(Checker).VerifyBLS([]BLSKey{victim, rogue}, digest, attacker.SignBLS(digest)) {
			t.Error("a rogue key was accepted")
		}
	}
}

func TestASignatureIsNoProofOfPossession(t *testing.T) {
	key := blsTestKey(1).BLSKey()
	key.Proof = blsSign(blsTestKey(1).blsSecret(), signingDomain, key.Key[:])
	if key.Validate() == nil {
		t.Error("it was accepted")
	}
}

func TestIdentityIsRefused(t *testing.T) {
	identity, digest := BLSSignature{0xc0}, Sum("test")
	if (BLSKey{Key: BLSPoint{0xc0}, Proof: identity}).Validate() == nil {
		t.Error("the identity is a valid key")
	}
	if _, ok := AddBLS(identity); ok || new(Checker).VerifyBLS(nil, digest, identity) {
		t.Error("the identity is a valid signature")
	}
	// Two members can hold opposite keys, each with a good proof.
	secret := blsTestKey(1).blsSecret()
	secret.Neg()
	var point bls.G2
	point.ScalarMult(secret, bls.G2Generator())
	opposite := BLSKey{Key: BLSPoint(point.BytesCompressed())}
	opposite.Proof = blsSign(secret, possessionDomain, opposite.Key[:])
	if opposite.Validate() != nil || new(Checker).VerifyBLS([]BLSKey{blsTestKey(1).BLSKey(), opposite}, digest, identity) {
		t.Error("opposite keys must be valid, and their sum must sign nothing")
	}
}

// Nearly all points of the two curves lie outside the subgroups. Each x here has one.
func TestPointsOutsideTheSubgroupAreRefused(t *testing.T) {
	p := new(big.Int).SetBytes(ff.FpOrder())
	signatures, keys := 0, 0
	for x := range int64(20) {
		cube := x * x * x
		if s := (BLSSignature{0: 0x80, 47: byte(x)}); big.Jacobi(big.NewInt(cube+4), p) == 1 {
			signatures++
			if _, ok := AddBLS(s); ok {
				t.Errorf("the point of G1's curve at x = %d is a signature", x)
			}
		}
		// x³ + 4 + 4i is a square if its norm is.
		if k := (BLSPoint{0: 0x80, 95: byte(x)}); big.Jacobi(big.NewInt((cube+4)*(cube+4)+16), p) == 1 {
			keys++
			if _, ok := k.decode(); ok {
				t.Errorf("the point of G2's curve at x = %d is a key", x)
			}
		}
	}
	if signatures < 5 || keys < 5 {
		t.Errorf("only %d and %d points were tried", signatures, keys)
	}
}
