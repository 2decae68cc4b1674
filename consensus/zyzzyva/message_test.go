package zyzzyva

import (
	"testing"

	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/vote"
)

func TestDecoding(t *testing.T) {
	p := enginetest.New(t, Protocol.Name, 4)
	st := vote.Statement{Kind: vote.Response, Round: 1, Digest: p.Batch(1).Digest}
	p.RequireDecoding(decode, enginetest.Cases{
		"a response":           response{p.Sign(1, st)},
		"the responses of all": core.Certified(p.SignedBy(st, 0, 1, 2, 3)),
	}, enginetest.Cases{
		"a forged response":         response{p.Forge(1, st)},
		"a byte too many":           enginetest.Padded(response{p.Sign(1, st)}),
		"a prepare as a response":   response{p.Sign(1, vote.Statement{Kind: vote.Prepare, Round: 1})},
		"the responses of a quorum": core.Certified(p.SignedBy(st, 0, 1, 2)),
	})
}
