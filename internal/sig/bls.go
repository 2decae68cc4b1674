package sig

import (
	"crypto/sha512"
	"encoding/hex"
	"errors"
	"sync"

	bls "github.com/cloudflare/circl/ecc/bls12381"
)

// BLS12-381 with signatures in G1, which keeps certificates small and signing
// cheap. Adding up keys is sound only because each has a proof of possession.
//
// This is not a ciphersuite of the IETF draft "BLS Signatures": it has the proofs of
// the draft's proof-of-possession scheme, but signs under the tag of its basic scheme.
// What makes the sum sound is that the two tags differ. Stored certificates have this
// tag, so it stays; docs/receipts.md tells the writers of verifiers.
const (
	signingDomain    = "BLS_SIG_BLS12381G1_XMD:SHA-256_SSWU_RO_NUL_"
	possessionDomain = "BLS_POP_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_"
)

// BLSSignature is one signature, or the sum of many on one digest. Its text form
// is hexadecimal.
type BLSSignature [bls.G1SizeCompressed]byte

// BLSPoint is a BLS public key. Its text form is hexadecimal.
type BLSPoint [bls.G2SizeCompressed]byte

// BLSKey is a public key with the proof that its owner has the secret.
type BLSKey struct {
	Key   BLSPoint     `json:"key"`
	Proof BLSSignature `json:"proof"`
	// Binding is the Ed25519 key's signature on Key. Without it, whoever passes on
	// a member's card could put in a BLS key of their own.
	Binding Signature `json:"binding"`
}

func (p BLSPoint) bindingDigest() Hash { return Sum("quorate/1/bls-binding", p[:]) }

// bindings remembers the good ones. Every epoch names them again.
var bindings Checker

// BelongsTo reports whether the owner of an Ed25519 key has named this one as its own.
func (k BLSKey) BelongsTo(owner PublicKey) bool {
	return bindings.Verify(Claim{owner, k.Key.bindingDigest(), k.Binding})
}

// blsSecret comes from the Ed25519 seed, so one file holds both and they rotate together.
func (k PrivateKey) blsSecret() *bls.Scalar {
	wide := sha512.Sum512(append([]byte("quorate/1/bls-secret\x00"), k.key.Seed()...))
	secret := new(bls.Scalar)
	secret.SetBytes(wide[:])
	return secret
}

func hashToCurve(domain string, message []byte) *bls.G1 {
	point := new(bls.G1)
	point.Hash(message, []byte(domain))
	return point
}

func blsSign(secret *bls.Scalar, domain string, message []byte) BLSSignature {
	point := hashToCurve(domain, message)
	point.ScalarMult(secret, point)
	return BLSSignature(point.BytesCompressed())
}

// BLSKey returns the matching BLS public key.
func (k PrivateKey) BLSKey() BLSKey {
	var point bls.G2
	point.ScalarMult(k.blsSecret(), bls.G2Generator())
	key := BLSPoint(point.BytesCompressed())
	return BLSKey{key, blsSign(k.blsSecret(), possessionDomain, key[:]), k.Sign(key.bindingDigest())}
}

// SignBLS signs a digest, which must come from Sum with a domain of its own.
func (k PrivateKey) SignBLS(digest Hash) BLSSignature {
	return blsSign(k.blsSecret(), signingDomain, digest[:])
}

// point refuses the identity, and anything outside the subgroup.
func (s BLSSignature) point() (*bls.G1, bool) {
	point := new(bls.G1)
	return point, point.SetBytes(s[:]) == nil && !point.IsIdentity()
}

// decode refuses anything outside the subgroup.
func (p BLSPoint) decode() (*bls.G2, bool) {
	point := new(bls.G2)
	return point, point.SetBytes(p[:]) == nil
}

func pairs(key *bls.G2, domain string, message []byte, s BLSSignature) bool {
	signature, ok := s.point()
	return ok && !key.IsIdentity() &&
		bls.ProdPairFrac([]*bls.G1{hashToCurve(domain, message), signature}, []*bls.G2{key, bls.G2Generator()}, []int{1, -1}).IsIdentity()
}

// proven remembers the keys whose proofs hold. Every epoch names them again.
var proven struct {
	sync.Mutex
	points map[BLSKey]*bls.G2
}

// point returns nil unless the key is usable and its proof holds.
func (k BLSKey) point() *bls.G2 {
	proven.Lock()
	point := proven.points[k]
	proven.Unlock()
	if point != nil {
		return point
	}
	point, ok := k.Key.decode()
	if !ok || !pairs(point, possessionDomain, k.Key[:], k.Proof) {
		return nil
	}
	proven.Lock()
	defer proven.Unlock()
	if proven.points == nil || len(proven.points) >= rememberedKeys {
		proven.points = map[BLSKey]*bls.G2{}
	}
	proven.points[k] = point
	return point
}

// Validate refuses a key that could cancel others' in a sum.
func (k BLSKey) Validate() error {
	if k.point() == nil {
		return errors.New("not a BLS key with its proof of possession")
	}
	return nil
}

// AddBLS sums signatures. It fails if one is not a point of the group.
func AddBLS(signatures ...BLSSignature) (sum BLSSignature, ok bool) {
	var total bls.G1
	total.SetIdentity()
	for _, s := range signatures {
		point, ok := s.point()
		if !ok {
			return sum, false
		}
		total.Add(&total, point)
	}
	return BLSSignature(total.BytesCompressed()), true
}

// VerifyBLS reports whether the signature is the sum of all the keys' on the digest.
func (c *Checker) VerifyBLS(keys []BLSKey, digest Hash, s BLSSignature) bool {
	signers := make([]byte, 0, len(keys)*len(BLSPoint{}))
	for _, k := range keys {
		signers = append(signers, k.Key[:]...)
	}
	id := Sum("aggregate", digest[:], s[:], signers)
	if c.known(id) {
		return true
	}
	var total bls.G2
	total.SetIdentity()
	for _, k := range keys {
		point := k.point()
		if point == nil {
			return false
		}
		total.Add(&total, point)
	}
	if !pairs(&total, signingDomain, digest[:], s) {
		return false
	}
	c.remember([]unchecked{{id: id}})
	return true
}

// MarshalText implements encoding.TextMarshaler.
func (s BLSSignature) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, s[:]), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *BLSSignature) UnmarshalText(text []byte) error { return unhex(s[:], text) }

// MarshalText implements encoding.TextMarshaler.
func (p BLSPoint) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, p[:]), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *BLSPoint) UnmarshalText(text []byte) error { return unhex(p[:], text) }
