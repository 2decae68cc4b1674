package poe

import (
	"errors"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/membership"
)

// A check-commit signs the round's block, and an empty batch makes no block. So PoE refuses empty
// batches, whether they arrive whole or are named by a digest that every replica knows.

// Decode parses a message of an [Engine] with the rules, and verifies every signature in it.
func Decode(rules core.Rules, epoch *membership.Epoch, data []byte) (consensus.Message, error) {
	m, err := rules.Decode(epoch, data)
	if err != nil {
		return m, err
	}
	if carrier, carries := m.(consensus.Carrier); carries && len(carrier.Payload().Requests) == 0 {
		return m, errors.New("an empty batch")
	}
	return m, nil
}

type withoutNoOps struct{ core.Agenda }

// Admits implements core.Agenda.
func (a withoutNoOps) Admits(round uint64, digest sig.Hash) bool {
	return digest != request.NoOp.Digest && a.Agenda.Admits(round, digest)
}
