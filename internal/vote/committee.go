package vote

import (
	"errors"
	"fmt"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
)

// ErrBadSignature means that a signature does not verify.
var ErrBadSignature = errors.New("bad signature")

// Committee is the validators of one epoch of one network. It is immutable and
// safe for concurrent use.
type Committee struct {
	Network sig.Hash
	Epoch   uint64
	Keys    []sig.PublicKey
	Checker *sig.Checker
}

// N is the number of validators.
func (c *Committee) N() int { return len(c.Keys) }

// F is the number of validators that may be faulty.
func (c *Committee) F() int { return (c.N() - 1) / 3 }

// Quorum is n−f. Two quorums share an honest validator for every n, which
// 2f+1 does not give at n = 5 or 6.
func (c *Committee) Quorum() int { return c.N() - c.F() }

func (c *Committee) digest(s Statement) sig.Hash {
	w := codec.NewWriter(112)
	c.Network.Encode(w)
	w.Fixed64(c.Epoch)
	w.Fixed64(uint64(s.Instance))
	w.Byte(byte(s.Kind))
	w.Fixed64(s.View)
	w.Fixed64(s.Round)
	s.Digest.Encode(w)
	return sig.Sum("quorate/1/vote", w.Data())
}

// Sign returns the vote of the validator at index signer.
func (c *Committee) Sign(key sig.PrivateKey, signer int, s Statement) Vote {
	return Vote{s, Share{signer, key.Sign(c.digest(s))}}
}

// VerifyVote checks one vote's signature.
func (c *Committee) VerifyVote(v Vote) error {
	return c.verify(v.Statement, []Share{v.Share})
}

// VerifyCertificate checks that enough distinct validators signed, and that
// every signature present is good. Seals need f+1, since one honest word that
// a block is committed is enough; everything else needs a quorum.
func (c *Committee) VerifyCertificate(cert Certificate) error {
	if need := c.Threshold(cert.Kind); len(cert.Shares) < need {
		return fmt.Errorf("%d %s signatures, %d needed", len(cert.Shares), cert.Kind, need)
	}
	return c.verify(cert.Statement, cert.Shares)
}

// Threshold is the number of votes that make a certificate of the kind.
func (c *Committee) Threshold(kind Kind) int {
	if kind == Seal {
		return c.F() + 1
	}
	return c.Quorum()
}

func (c *Committee) verify(s Statement, shares []Share) error {
	digest := c.digest(s)
	claims := make([]sig.Claim, len(shares))
	last := -1
	for i, share := range shares {
		if share.Signer <= last || share.Signer >= c.N() {
			return fmt.Errorf("signer %d is unknown, repeated or out of order", share.Signer)
		}
		last = share.Signer
		claims[i] = sig.Claim{Key: c.Keys[share.Signer], Digest: digest, Sig: share.Sig}
	}
	if !c.Checker.Verify(claims...) {
		return ErrBadSignature
	}
	return nil
}
