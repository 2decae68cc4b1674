// Package vote holds what validators sign: statements, votes on them, and
// certificates made of votes.
package vote

import (
	"fmt"
	"math"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
)

// MaxValidators bounds a committee, and so the size of every certificate.
const MaxValidators = 256

// Kind says what a statement means. The numbers are signed and stored.
type Kind uint8

// The kinds of statement.
const (
	// Seal: the block with this header hash is committed.
	Seal Kind = 1
	// Prepare: this is the only batch I accept for the view and round.
	Prepare Kind = 2
	// CheckCommit: executing up to the round, on certificates of this view,
	// gave this header hash.
	CheckCommit Kind = 3
	// Failure: I suspect the primary of the view.
	Failure Kind = 4
	// ViewState: I have left all earlier views, holding these certificates.
	ViewState Kind = 5
	// NewView: the view starts from these view states.
	NewView Kind = 6
	// Snapshot: the state at this height has the manifest with this hash.
	Snapshot Kind = 7
	// Commit: this batch, and each before it in my window, is prepared in the view.
	Commit Kind = 8
	// Checkpoint: executing up to the round gave this header hash.
	Checkpoint Kind = 9
	// Handover: the block with this header hash, in this round, ends the epoch.
	Handover Kind = 10
	// Remote: the cluster in Instance has not sent us the round. View counts my
	// cluster's requests to it.
	Remote Kind = 11
	// Sync: the only proposal that I accept in the view has this batch, and extends
	// the proposal of the view in Round. A zero digest accepts none.
	Sync Kind = 12
	// Decree: a successor genesis names the block with this header hash. Nobody signs this kind.
	Decree Kind = 13
	// Response: executing up to the round, on the batches that I prepared in this view, gave this
	// header hash. It proves something only when all validators have signed it.
	Response Kind = 14
)

var kindNames = map[Kind]string{
	Seal: "seal", Prepare: "prepare", CheckCommit: "check-commit",
	Failure: "failure", ViewState: "view-state", NewView: "new-view", Snapshot: "snapshot",
	Commit: "commit", Checkpoint: "checkpoint", Handover: "handover", Remote: "remote", Sync: "sync", Decree: "decree",
	Response: "response",
}

func (k Kind) String() string {
	if name, ok := kindNames[k]; ok {
		return name
	}
	return fmt.Sprintf("kind-%d", uint8(k))
}

// MarshalText implements encoding.TextMarshaler.
func (k Kind) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (k *Kind) UnmarshalText(text []byte) error {
	for kind, name := range kindNames {
		if name == string(text) {
			*k = kind
			return nil
		}
	}
	return fmt.Errorf("unknown kind of vote %.32q", text)
}

// Statement is the content of a vote.
type Statement struct {
	Kind     Kind     `json:"kind"`
	Instance uint16   `json:"instance"`
	View     uint64   `json:"view"`
	Round    uint64   `json:"round"`
	Digest   sig.Hash `json:"digest"`
}

// maxCounter keeps arithmetic on a peer's views and rounds from overflowing.
const maxCounter = math.MaxInt64

// ReadCounter reads a view, round or height.
func ReadCounter(r *codec.Reader) uint64 {
	v := r.Uint()
	if v > maxCounter {
		r.Fail("counter too large")
		return 0
	}
	return v
}

// ReadInstance reads the number of an instance.
func ReadInstance(r *codec.Reader) uint16 { return uint16(r.Int(math.MaxUint16)) }

// Encode writes the statement.
func (s Statement) Encode(w *codec.Writer) {
	w.Byte(byte(s.Kind))
	w.Uint(uint64(s.Instance))
	w.Uint(s.View)
	w.Uint(s.Round)
	s.Digest.Encode(w)
}

// ReadStatement reads a statement.
func ReadStatement(r *codec.Reader) Statement {
	return Statement{
		Kind: Kind(r.Byte()), Instance: ReadInstance(r),
		View: ReadCounter(r), Round: ReadCounter(r), Digest: sig.ReadHash(r),
	}
}

// Place is the part of a statement for which a validator signs at most one.
func (s Statement) Place() Statement {
	s.Digest = (sig.Hash{})
	if s.Kind == Sync {
		s.Round = 0
	}
	return s
}

// An incarnation of an instance has the views that share their upper half.
const viewBits = 32

// Incarnation returns the incarnation that a view belongs to, and its place there.
// Only RCC has more than one.
func Incarnation(view uint64) (number, attempt uint64) {
	return view >> viewBits, view % (1 << viewBits)
}

// FirstView returns the view that an incarnation starts in.
func FirstView(incarnation uint64) uint64 { return incarnation << viewBits }

// ViewName writes a view for people.
func ViewName(view uint64) string {
	if number, attempt := Incarnation(view); number > 0 {
		return fmt.Sprintf("v%d.%d", number, attempt)
	}
	return fmt.Sprintf("v%d", view)
}

func (s Statement) String() string {
	return s.As(s.Kind.String())
}

// As describes the statement under another name than that of its kind.
func (s Statement) As(text string) string {
	if s.Instance > 0 || s.Kind == Remote {
		text += fmt.Sprintf(" i%d", s.Instance)
	}
	if s.Kind != Checkpoint && s.Kind != Handover {
		text += " " + ViewName(s.View)
	}
	switch {
	case s.Kind == Sync && s.Digest == sig.Hash{}:
		text += " empty"
	case s.Kind == Sync:
		text += fmt.Sprintf(" on v%d", s.Round)
	case s.Kind != Failure:
		text += fmt.Sprintf(" r%d", s.Round)
	}
	if s.Digest != (sig.Hash{}) {
		text += " " + s.Digest.Short()
	}
	return text
}

// Share is one validator's signature. Signer indexes the committee.
type Share struct {
	Signer int           `json:"signer"`
	Sig    sig.Signature `json:"signature"`
}

// Encode writes the share.
func (s Share) Encode(w *codec.Writer) {
	w.Int(s.Signer)
	w.Raw(s.Sig[:])
}

// ReadShare reads a share.
func ReadShare(r *codec.Reader) (s Share) {
	s.Signer = r.Int(MaxValidators - 1)
	r.Raw(s.Sig[:])
	return s
}

// Vote is a statement with one signature.
type Vote struct {
	Statement
	Share
}

// Encode writes the vote.
func (v Vote) Encode(w *codec.Writer) {
	v.Statement.Encode(w)
	v.Share.Encode(w)
}

// ReadVote reads a vote.
func ReadVote(r *codec.Reader) Vote { return Vote{ReadStatement(r), ReadShare(r)} }

// Signed returns v. A message that embeds a vote thereby shows it to tools that
// know no protocol.
func (v Vote) Signed() Vote { return v }

// Conflicts reports whether one signer said two things in one place, which an
// honest validator never does.
func (v Vote) Conflicts(other Vote) bool {
	return v.Signer == other.Signer && v.Place() == other.Place() && v.Statement != other.Statement
}
