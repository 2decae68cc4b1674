package steward

import (
	"errors"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/pbft"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// The first byte of a message. The lower numbers are those of the other protocols.
const (
	tagProposal = 101
	tagAccept   = 102
	tagAccepted = 103
)

// proposal is a batch that the leading site has committed.
type proposal struct {
	cert  *vote.Certificate
	batch *request.Batch
}

func (m proposal) Encode(w *codec.Writer) {
	w.Byte(tagProposal)
	m.cert.Encode(w)
	m.batch.Encode(w)
}

// Payload implements consensus.Carrier.
func (m proposal) Payload() *request.Batch { return m.batch }

func (m proposal) String() string { return m.cert.As("site-proposal") }

// accept is one replica's vote for a proposal.
type accept struct{ vote.Vote }

func (m accept) Encode(w *codec.Writer) {
	w.Byte(tagAccept)
	m.Vote.Encode(w)
}

func (m accept) String() string { return m.As("accept") }

// accepted is a site's.
type accepted struct{ *vote.Certificate }

func (m accepted) Encode(w *codec.Writer) {
	w.Byte(tagAccepted)
	m.Certificate.Encode(w)
}

func (m accepted) String() string { return m.As("accepted") }

// decode verifies each signature, since the experiments charge for that.
func decode(epoch *membership.Epoch, data []byte) (consensus.Message, error) {
	r, committee := codec.NewReader(data), epoch.Committee
	switch r.Byte() {
	case tagProposal:
		m := proposal{new(vote.ReadCertificate(r)), request.ReadBatch(r)}
		if err := r.Finish(); err != nil {
			return nil, err
		}
		return m, errors.Join(committee.VerifyKind(m.cert, vote.Commit), epoch.Requests.Verify(m.batch.Requests...))
	case tagAccept:
		m := accept{vote.ReadVote(r)}
		return m, errors.Join(r.Finish(), committee.VerifyVote(m.Vote))
	case tagAccepted:
		m := accepted{new(vote.ReadCertificate(r))}
		return m, errors.Join(r.Finish(), committee.VerifyKind(m.Certificate, vote.Commit))
	}
	return pbft.Decode(epoch, data)
}
