package poe

import (
	"errors"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// tagRecovery is the first byte of the one message that the core does not have.
const tagRecovery = 10

// recovery holds a recovery certificate.
type recovery struct{ cert *vote.Certificate }

func (m recovery) Encode(w *codec.Writer) {
	w.Byte(tagRecovery)
	m.cert.Encode(w)
}

func (m recovery) String() string { return m.cert.As("recovery") }

// Falsify implements consensus.Falsifiable. The lie passes it off as a commit certificate.
func (m recovery) Falsify(consensus.Liar) consensus.Message { return core.Certified(m.cert) }

func decodeLinear(epoch *membership.Epoch, data []byte) (consensus.Message, error) {
	r := codec.NewReader(data)
	if r.Byte() != tagRecovery {
		return Decode(linearRules, epoch, data)
	}
	m := recovery{new(vote.ReadCertificate(r))}
	if err := r.Finish(); err != nil {
		return nil, err
	}
	return m, m.verify(epoch.Committee)
}

func (m recovery) verify(committee *vote.Committee) error {
	if m.cert.Kind != vote.CheckCommit {
		return errors.New("a recovery certificate that is not made of check-commits")
	}
	return committee.VerifySigners(m.cert, committee.F()+1)
}
