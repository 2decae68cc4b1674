package sim

import (
	"crypto/subtle"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// standIn replaces validators' signatures with hashes, which cost far less. It
// cannot be forged in a simulation, where a liar reaches it only through Sign,
// with its own key.
type standIn struct{ aggregates bool }

var standIns = vote.Schemes{Listed: standIn{}, Aggregated: standIn{aggregates: true}}

func (s standIn) tag(key sig.PublicKey, digest sig.Hash) (tag sig.Signature) {
	domain := "stand-in"
	if s.aggregates {
		domain = "stand-in for an aggregate"
	}
	sum := sig.Sum(domain, key[:], digest[:])
	copy(tag[:], sum[:])
	return tag
}

func (s standIn) Sign(key sig.PrivateKey, digest sig.Hash) sig.Signature {
	return s.tag(key.Public(), digest)
}

func (s standIn) Combine(c *vote.Committee, cert *vote.Certificate, shares []vote.Share) bool {
	if !s.aggregates {
		cert.Shares = shares
		return true
	}
	cert.Aggregate = &vote.Aggregate{Bitmap: vote.NewBitmap(c.N(), shares)}
	for _, share := range shares {
		subtle.XORBytes(cert.Aggregate.Sig[:], cert.Aggregate.Sig[:], share.Sig[:])
	}
	return true
}

func (s standIn) Verify(c *vote.Committee, cert *vote.Certificate, digest sig.Hash) bool {
	for _, share := range cert.Shares {
		if share.Sig != s.tag(c.Keys[share.Signer], digest) {
			return false
		}
	}
	if !s.aggregates {
		return true
	}
	var sum sig.BLSSignature
	for _, seat := range cert.Signers() {
		tag := s.tag(c.Keys[seat], digest)
		subtle.XORBytes(sum[:], sum[:], tag[:])
	}
	return sum == cert.Aggregate.Sig
}
