package vote

import "github.com/quorate-net/quorate/internal/sig"

// Scheme is one way of making certificates out of validators' shares. It is safe
// for concurrent use.
type Scheme interface {
	// Sign returns a share's signature.
	Sign(key sig.PrivateKey, digest sig.Hash) sig.Signature
	// Combine fills in a certificate from shares in rising order of signer. It does
	// not verify them, and fails only on one that cannot be a signature.
	Combine(c *Committee, cert *Certificate, shares []Share) bool
	// Verify reports whether all of a certificate's signers signed the digest.
	Verify(c *Committee, cert *Certificate, digest sig.Hash) bool
}

// Schemes are the two forms that a certificate can take. Both prove the same.
type Schemes struct {
	// Listed keeps each signature, and is cheap to check. Votes use it.
	Listed Scheme
	// Aggregated has one signature and a bitmap, whatever the size of the committee.
	Aggregated Scheme
}

// Real is Ed25519 lists and BLS12-381 aggregates.
var Real = Schemes{ed25519List{}, blsAggregate{}}

type ed25519List struct{}

func (ed25519List) Sign(key sig.PrivateKey, digest sig.Hash) sig.Signature { return key.Sign(digest) }

func (ed25519List) Combine(_ *Committee, cert *Certificate, shares []Share) bool {
	cert.Shares = shares
	return true
}

func (ed25519List) Verify(c *Committee, cert *Certificate, digest sig.Hash) bool {
	claims := make([]sig.Claim, len(cert.Shares))
	for i, share := range cert.Shares {
		claims[i] = sig.Claim{Key: c.Keys[share.Signer], Digest: digest, Sig: share.Sig}
	}
	return c.Checker.Verify(claims...)
}

// blsAggregate keeps a share's signature at the start of its Sig.
type blsAggregate struct{}

func (blsAggregate) Sign(key sig.PrivateKey, digest sig.Hash) (s sig.Signature) {
	signature := key.SignBLS(digest)
	copy(s[:], signature[:])
	return s
}

func (blsAggregate) Combine(c *Committee, cert *Certificate, shares []Share) bool {
	signatures := make([]sig.BLSSignature, len(shares))
	for i, share := range shares {
		signatures[i] = sig.BLSSignature(share.Sig[:])
	}
	sum, ok := sig.AddBLS(signatures...)
	cert.Aggregate = &Aggregate{NewBitmap(c.N(), shares), sum}
	return ok
}

func (blsAggregate) Verify(c *Committee, cert *Certificate, digest sig.Hash) bool {
	var keys []sig.BLSKey
	for _, seat := range cert.Signers() {
		keys = append(keys, c.BLSKeys[seat])
	}
	return c.Checker.VerifyBLS(keys, digest, cert.Aggregate.Sig)
}
