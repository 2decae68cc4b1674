package vote

import (
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
)

// Certificate is a statement with many signatures: listed in rising order of
// signer, or aggregated.
type Certificate struct {
	Statement
	Shares    []Share    `json:"signatures,omitempty"`
	Aggregate *Aggregate `json:"aggregate,omitempty"`
}

// Aggregate is the sum of some validators' signatures.
type Aggregate struct {
	// Bitmap has bit i%8 of byte i/8 set if seat i signed.
	Bitmap []byte           `json:"bitmap"`
	Sig    sig.BLSSignature `json:"signature"`
}

func bitmapBytes(seats int) int { return (seats + 7) / 8 }

// NewBitmap returns that of the shares' signers, among so many seats.
func NewBitmap(seats int, shares []Share) []byte {
	bitmap := make([]byte, bitmapBytes(seats))
	for _, share := range shares {
		bitmap[share.Signer/8] |= 1 << (share.Signer % 8)
	}
	return bitmap
}

// Signers lists the seats that the certificate claims.
func (c *Certificate) Signers() []int {
	seats := make([]int, 0, len(c.Shares))
	for _, share := range c.Shares {
		seats = append(seats, share.Signer)
	}
	for seat := 0; c.Aggregate != nil && seat < 8*len(c.Aggregate.Bitmap); seat++ {
		if c.Aggregate.Bitmap[seat/8]>>(seat%8)&1 == 1 {
			seats = append(seats, seat)
		}
	}
	return seats
}

// Encode writes the certificate.
func (c Certificate) Encode(w *codec.Writer) {
	c.Statement.Encode(w)
	w.Bool(c.Aggregate != nil)
	if c.Aggregate != nil {
		w.Bytes(c.Aggregate.Bitmap)
		w.Raw(c.Aggregate.Sig[:])
	} else {
		codec.WriteList(w, c.Shares, Share.Encode)
	}
}

// ReadCertificate reads a certificate.
func ReadCertificate(r *codec.Reader) Certificate {
	c := Certificate{Statement: ReadStatement(r)}
	if r.Bool() {
		c.Aggregate = &Aggregate{Bitmap: []byte(r.Text(bitmapBytes(MaxValidators)))}
		r.Raw(c.Aggregate.Sig[:])
	} else {
		c.Shares = codec.ReadList(r, MaxValidators, ReadShare)
	}
	return c
}

// WriteOptional writes a certificate that may be nil.
func WriteOptional(w *codec.Writer, c *Certificate) {
	w.Bool(c != nil)
	if c != nil {
		c.Encode(w)
	}
}

// ReadOptional reads a certificate that may be nil.
func ReadOptional(r *codec.Reader) *Certificate {
	if !r.Bool() {
		return nil
	}
	return new(ReadCertificate(r))
}

// Partial is a share for an aggregate. Checking one costs a pairing, so it is
// taken on trust until its aggregate fails. It must never count as a Vote.
type Partial struct{ unverified Vote }

// Claim returns what the partial says, and who is said to have signed it.
func (p Partial) Claim() Vote { return p.unverified }

// For returns the same signature under another statement, for tests of bad shares.
func (p Partial) For(s Statement) Partial { return Partial{Vote{s, p.unverified.Share}} }

// Encode writes the partial.
func (p Partial) Encode(w *codec.Writer) {
	p.unverified.Statement.Encode(w)
	w.Int(p.unverified.Signer)
	w.Raw(p.unverified.Sig[:len(sig.BLSSignature{})])
}

// ReadPartial reads a partial.
func ReadPartial(r *codec.Reader) Partial {
	v := Vote{ReadStatement(r), Share{Signer: r.Int(MaxValidators - 1)}}
	r.Raw(v.Sig[:len(sig.BLSSignature{})])
	return Partial{v}
}
