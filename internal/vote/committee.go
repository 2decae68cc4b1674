package vote

import (
	"errors"
	"fmt"
	"slices"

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
	BLSKeys []sig.BLSKey
	Schemes
	// Aggregates says that aggregates are in use. Elsewhere they cost no pairing.
	Aggregates bool
	// Clusters divides the seats. Most protocols have one cluster, of all.
	Clusters []Group
	// Instances is how many the one cluster runs at once, or zero if each cluster
	// runs one.
	Instances int
	Checker   *sig.Checker
	// Decreed has the hashes of the blocks that a successor genesis makes final.
	Decreed []sig.Hash
}

// Group is seats of a committee that vote together, in rising order.
type Group []int

// F is the number of them that may be faulty.
func (g Group) F() int { return faults(len(g)) }

// Quorum is n−f. Two quorums share an honest validator for every n, which 2f+1
// does not give at n = 5 or 6.
func (g Group) Quorum() int { return quorum(len(g)) }

// Has reports whether the seat is in the group.
func (g Group) Has(seat int) bool {
	_, found := slices.BinarySearch(g, seat)
	return found
}

func faults(n int) int { return (n - 1) / 3 }
func quorum(n int) int { return n - faults(n) }

// Cluster returns the group that runs an instance, or nil if there is none.
func (c *Committee) Cluster(instance uint16) Group {
	if int(instance) < c.Instances {
		return c.Clusters[0]
	}
	if int(instance) >= len(c.Clusters) {
		return nil
	}
	return c.Clusters[instance]
}

// Primary returns the seat that leads a view of an instance, or -1. Each epoch
// starts with the next one, or a censor could stay in office by ending epochs.
func (c *Committee) Primary(instance uint16, view uint64) int {
	group := c.Cluster(instance)
	n := uint64(len(group))
	if n == 0 {
		return -1
	}
	return group[(view%n+c.Epoch%n)%n]
}

// ClusterOf returns the instance that a seat takes part in.
func (c *Committee) ClusterOf(seat int) uint16 {
	return uint16(max(0, slices.IndexFunc(c.Clusters, func(g Group) bool { return g.Has(seat) })))
}

// global reports whether all validators sign such statements, and not a cluster.
func global(kind Kind) bool { return kind == Snapshot || kind == Handover || kind == Remote }

// N is the number of validators.
func (c *Committee) N() int { return len(c.Keys) }

// F is the number of validators that may be faulty.
func (c *Committee) F() int { return faults(c.N()) }

// Quorum is that of all validators together.
func (c *Committee) Quorum() int { return quorum(c.N()) }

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
	return Vote{s, Share{signer, c.Listed.Sign(key, c.digest(s))}}
}

// SignPartial returns the same validator's share for an aggregate.
func (c *Committee) SignPartial(key sig.PrivateKey, signer int, s Statement) Partial {
	return Partial{Vote{s, Share{signer, c.Aggregated.Sign(key, c.digest(s))}}}
}

// Aggregate makes a certificate of partials' shares, in rising order of signer. It
// returns nil if that does not verify.
func (c *Committee) Aggregate(s Statement, shares ...Share) *Certificate {
	if cert := (&Certificate{Statement: s}); c.Aggregated.Combine(c, cert, shares) && c.VerifySigners(cert, 1) == nil {
		return cert
	}
	return nil
}

// Blame checks partials' shares singly, and returns the signers of the bad ones.
func (c *Committee) Blame(s Statement, shares []Share) (bad []int) {
	for _, share := range shares {
		if c.Aggregate(s, share) == nil {
			bad = append(bad, share.Signer)
		}
	}
	return bad
}

// VerifyVote checks one vote's signature.
func (c *Committee) VerifyVote(v Vote) error {
	return c.VerifySigners(&Certificate{Statement: v.Statement, Shares: []Share{v.Share}}, 1)
}

// VerifyCertificate checks that a quorum of distinct validators signed, and that
// every signature present is good.
func (c *Committee) VerifyCertificate(cert Certificate) error {
	return c.VerifySigners(&cert, c.Threshold(cert.Statement))
}

// VerifyKind also requires the certificate to be of one of the kinds.
func (c *Committee) VerifyKind(cert *Certificate, kinds ...Kind) error {
	if !slices.Contains(kinds, cert.Kind) {
		return fmt.Errorf("a %s certificate in place of %s", cert.Kind, kinds)
	}
	return c.VerifyCertificate(*cert)
}

// Threshold is the number of votes that make a certificate: a quorum, or all for a Response.
//
// The papers let f+1 seals prove a block, as one of them is honest. That holds only
// while their epoch is the current one. Once four validators have grown to seven, two
// of the founders may lie, and they are f+1 of the first epoch. A client that has heard
// from nobody else cannot know that this epoch has ended, and neither can the reader
// of a receipt.
func (c *Committee) Threshold(s Statement) int {
	if s.Kind == Response {
		return c.N()
	}
	group := c.Cluster(s.Instance)
	if global(s.Kind) || group == nil {
		return c.Quorum()
	}
	return group.Quorum()
}

// MaySign reports whether a seat's vote for the statement counts.
func (c *Committee) MaySign(seat int, s Statement) bool {
	return seat < c.N() && global(s.Kind) || c.Cluster(s.Instance).Has(seat)
}

// VerifySigners is VerifyCertificate with another threshold.
func (c *Committee) VerifySigners(cert *Certificate, need int) error {
	scheme := c.Listed
	if cert.Aggregate != nil {
		if !c.Aggregates {
			return errors.New("an aggregate, where none is used")
		}
		scheme = c.Aggregated
		if len(cert.Shares) > 0 || len(cert.Aggregate.Bitmap) != bitmapBytes(c.N()) {
			return errors.New("the bitmap does not fit the validators")
		}
	}
	signers, last := cert.Signers(), -1
	if len(signers) < need {
		return fmt.Errorf("%d %s signatures, %d needed", len(signers), cert.Kind, need)
	}
	for _, signer := range signers {
		if signer <= last || !c.MaySign(signer, cert.Statement) {
			return fmt.Errorf("signer %d is unknown, repeated or out of order", signer)
		}
		last = signer
	}
	if !scheme.Verify(c, cert, c.digest(cert.Statement)) {
		return ErrBadSignature
	}
	return nil
}
