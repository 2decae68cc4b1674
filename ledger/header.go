package ledger

import (
	"errors"
	"fmt"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
)

// Header describes a block. It covers the parent and every write, so equal
// hashes mean equal state.
type Header struct {
	Epoch  uint64 `json:"epoch"`
	Height uint64 `json:"height"`
	// Round and Instance are the place that consensus gave the batch.
	Round    uint64 `json:"round"`
	Instance uint16 `json:"instance"`
	// Time is in Unix milliseconds, and never decreases.
	Time int64 `json:"time_ms"`
	// Version is that of the last transaction that wrote, up to this block.
	Version uint64   `json:"version"`
	Parent  sig.Hash `json:"parent"`
	Batch   sig.Hash `json:"batch"`
	Results sig.Hash `json:"results"`
	Writes  sig.Hash `json:"writes"`
	// Next is the hash of the next epoch's roster, if this block ends its epoch.
	Next sig.Hash `json:"next_roster,omitzero"`
}

// EndsEpoch reports whether no block of the epoch follows this one.
func (h Header) EndsEpoch() bool { return h.Next != sig.Hash{} }

// ExpiryClock is the time against which requests expire after this block, if the
// clocks say now. Ledger time never goes back, or a request whose record has been
// dropped could execute again. So after the clocks have been set back it stands still
// until they reach it, and expiries must be set from it instead.
func (h Header) ExpiryClock(now time.Time) time.Time {
	if h.Time > now.UnixMilli() {
		return time.UnixMilli(h.Time)
	}
	return now
}

// epochAfter is the epoch of the next block.
func (h Header) epochAfter() uint64 {
	if h.EndsEpoch() {
		return h.Epoch + 1
	}
	return h.Epoch
}

// Encode writes the header.
func (h Header) Encode(w *codec.Writer) {
	w.Uint(h.Epoch)
	w.Uint(h.Height)
	w.Uint(h.Round)
	w.Uint(uint64(h.Instance))
	w.Fixed64(uint64(h.Time))
	w.Uint(h.Version)
	h.Parent.Encode(w)
	h.Batch.Encode(w)
	h.Results.Encode(w)
	h.Writes.Encode(w)
	h.Next.Encode(w)
}

// ReadHeader reads a header.
func ReadHeader(r *codec.Reader) Header {
	return Header{
		Epoch: r.Uint(), Height: vote.ReadCounter(r), Round: vote.ReadCounter(r),
		Instance: vote.ReadInstance(r), Time: int64(r.Fixed64()), Version: r.Uint(),
		Parent: sig.ReadHash(r), Batch: sig.ReadHash(r), Results: sig.ReadHash(r), Writes: sig.ReadHash(r), Next: sig.ReadHash(r),
	}
}

// Hash is the block's hash.
func (h Header) Hash() sig.Hash { return sig.Sum("quorate/1/header", codec.Encode(h)) }

// Tip is the last block of a chain. At height 0 its hash is the network id.
type Tip struct {
	Header
	Hash sig.Hash
}

const maxLinks = 1024

// Proof shows that a block is final. It differs between replicas, so it is
// stored beside the block and never hashed.
type Proof struct {
	// Links are the headers after the block, up to the one that Cert signs: a
	// certificate commits the whole chain before it.
	Links []Header
	Cert  vote.Certificate
}

// Encode writes the proof.
func (p Proof) Encode(w *codec.Writer) {
	codec.WriteList(w, p.Links, Header.Encode)
	p.Cert.Encode(w)
}

func readProof(r *codec.Reader) Proof {
	return Proof{codec.ReadList(r, maxLinks, ReadHeader), vote.ReadCertificate(r)}
}

// Verify checks that the proof makes the block with this hash final.
func (p Proof) Verify(committee *vote.Committee, hash sig.Hash) error {
	if p.IsDecree() {
		return p.verifyDecree(committee, hash)
	}
	for _, link := range p.Links {
		if link.Parent != hash {
			return errors.New("the headers of the proof do not form a chain")
		}
		hash = link.Hash()
	}
	if p.Cert.Digest != hash {
		return errors.New("the signatures are for another block")
	}
	return committee.VerifyKind(&p.Cert, vote.CheckCommit, vote.Response, vote.Checkpoint, vote.Handover)
}

// Anchor is a header with the proof that it is final.
type Anchor struct {
	Header Header
	Proof  Proof
}

// Encode writes the anchor.
func (a Anchor) Encode(w *codec.Writer) {
	a.Header.Encode(w)
	a.Proof.Encode(w)
}

func readAnchor(r *codec.Reader) Anchor { return Anchor{ReadHeader(r), readProof(r)} }

// Verify checks the proof against the validators of the header's epoch.
func (a Anchor) Verify(committee *vote.Committee) error {
	if a.Header.Epoch != committee.Epoch {
		return fmt.Errorf("it is of epoch %d, not %d", a.Header.Epoch, committee.Epoch)
	}
	// Under GeoBFT one region's quorum makes a block final. If that could end an epoch, a
	// faulty region could name the next validators of the whole network. And with fewer
	// than a quorum of all, those who leave may be the only ones who have the block.
	if a.Header.EndsEpoch() && !a.Proof.IsDecree() && len(a.Proof.Cert.Signers()) < committee.Quorum() {
		return errors.New("only a quorum of all validators can end an epoch")
	}
	return a.Proof.Verify(committee, a.Header.Hash())
}

// Sealed is a committed block as it is stored and sent.
type Sealed struct {
	Anchor
	Batch *request.Batch
}

// Encode writes the block.
func (s Sealed) Encode(w *codec.Writer) {
	s.Anchor.Encode(w)
	s.Batch.Encode(w)
}

// Size is at least the length of the encoding.
func (s Sealed) Size() int {
	// The block's own header, and as much again twice over for the rest of the proof.
	headers := 3 + len(s.Proof.Links)
	return len(s.Batch.Raw) + headers*headerBytes + len(s.Proof.Cert.Shares)*shareBytes
}

// ReadSealed reads a block.
func ReadSealed(r *codec.Reader) Sealed {
	return Sealed{readAnchor(r), request.ReadBatch(r)}
}

// Verify checks that the block is final and that its batch is its own.
func (s Sealed) Verify(committee *vote.Committee) error {
	if s.Batch.Digest != s.Header.Batch {
		return errors.New("its requests do not match its header")
	}
	return s.Anchor.Verify(committee)
}

// These are at least the encoded sizes of a header and of one signature in a certificate.
const (
	headerBytes = 256
	shareBytes  = 70
)
