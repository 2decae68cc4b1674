package zyzzyva

import (
	"errors"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/poe"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// tagResponse is the first byte of the one message that the core does not have.
const tagResponse = 19

type response struct{ vote.Vote }

func (m response) Encode(w *codec.Writer) {
	w.Byte(tagResponse)
	m.Vote.Encode(w)
}

// decode parses a message, and verifies every signature in it.
func decode(epoch *membership.Epoch, data []byte) (consensus.Message, error) {
	r := codec.NewReader(data)
	if r.Byte() != tagResponse {
		return poe.Decode(rules, epoch, data)
	}
	m := response{vote.ReadVote(r)}
	if r.Finish() != nil || m.Kind != vote.Response {
		return nil, errors.New("a malformed response")
	}
	return m, epoch.Committee.VerifyVote(m.Vote)
}
