package poe

import (
	"errors"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/gather"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// The first byte of a message that only Linear-PoE has. The lower numbers are the core's.
const (
	tagSupport  = 9
	tagRecovery = 10
)

// support is a partial signature of a prepare or a check-commit.
type support struct{ vote.Partial }

func (m support) Encode(w *codec.Writer) {
	w.Byte(tagSupport)
	m.Partial.Encode(w)
}

func (m support) String() string {
	if m.Claim().Kind == vote.Prepare {
		return m.Claim().As("support")
	}
	return m.Claim().As("support-cc")
}

// Falsify implements consensus.Falsifiable. The lie signs something else, or is badly signed.
func (m support) Falsify(l consensus.Liar) consensus.Message {
	return support{gather.Falsify(m.Partial, l)}
}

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
	switch r.Byte() {
	case tagSupport:
		m := support{vote.ReadPartial(r)}
		if err := r.Finish(); err != nil {
			return nil, err
		}
		return m, m.verify()
	case tagRecovery:
		m := recovery{new(vote.ReadCertificate(r))}
		if err := r.Finish(); err != nil {
			return nil, err
		}
		return m, m.verify(epoch.Committee)
	}
	return decode(epoch, data)
}

// verify leaves the signature for later. One check of the aggregate covers all its partials.
func (m support) verify() error {
	if kind := m.Claim().Kind; kind != vote.Prepare && kind != vote.CheckCommit {
		return errors.New("a partial that this protocol never sends")
	}
	return nil
}

func (m recovery) verify(committee *vote.Committee) error {
	if m.cert.Kind != vote.CheckCommit {
		return errors.New("a recovery certificate that is not made of check-commits")
	}
	return committee.VerifySigners(m.cert, committee.F()+1)
}
