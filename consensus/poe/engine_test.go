package poe

import (
	"math"
	"slices"
	"testing"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership/fixture"
)

// The core's tags for a vote and for a proposal.
const tagVote, tagProposal = 1, 2

// backup is a seat that does not lead view 0.
const backup = 3

func prepareOf(round uint64, batch *request.Batch) vote.Statement {
	return vote.Statement{Kind: vote.Prepare, Round: round, Digest: batch.Digest}
}

func checkCommitOf(round uint64) vote.Statement {
	return vote.Statement{Kind: vote.CheckCommit, Round: round}
}

func proposalOf(p enginetest.Peers, round uint64, batch *request.Batch) enginetest.Raw {
	return slices.Concat([]byte{tagProposal}, codec.Encode(p.Sign(0, prepareOf(round, batch))), codec.Encode(batch))
}

// deliver decodes each message, so that a test shows only what a peer could send.
func deliver(p enginetest.Peers, e consensus.Engine, messages ...codec.Encodable) {
	p.T.Helper()
	for _, m := range messages {
		decoded, err := decodeLinear(p.Epoch, codec.Encode(m))
		fixture.Must(p.T, err)
		e.Receive(enginetest.Now, 1, decoded)
		e.Step(enginetest.Now)
	}
}

func TestWhichProposalsAreDecoded(t *testing.T) {
	p := enginetest.New(t, Protocol.Name, 4)
	p.RequireDecoding(Protocol.Decode, enginetest.Cases{"one with a request": proposalOf(p, 1, p.Batch(1))}, enginetest.Cases{
		"one of no requests":      proposalOf(p, 1, request.NoOp),
		"one of a forged request": proposalOf(p, 1, p.ForgedBatch()),
	})
}

func TestABareVoteForANoOpIsNotPrepared(t *testing.T) {
	p := enginetest.New(t, Protocol.Name, 4)
	e := NewEngine(p.Config(backup, 0), coreRules)
	deliver(p, e, append(enginetest.Raw{tagVote}, codec.Encode(p.Sign(0, prepareOf(1, request.NoOp)))...))
	p.RequireSent(0, "prepare")
	deliver(p, e, proposalOf(p, 2, p.Batch(1)))
	p.RequireSent(1, "prepare")
}

// The blocks of the gap came by catch-up, so they are not in the vote log, and the ledger was lost.
func TestAReadWaitsForARoundBeyondAGap(t *testing.T) {
	p := enginetest.New(t, "poe", 4)
	before, batch := NewEngine(p.Config(1, 19), coreRules), p.Batch(1)
	deliver(p, before, proposalOf(p, 20, batch), core.Certified(p.Certify(prepareOf(20, batch))))
	records := p.Out.Records

	after := NewEngine(p.Config(1, 0), coreRules)
	for _, record := range records {
		fixture.Must(t, after.Replay(record))
	}
	if round := after.Unfinished(math.MaxUint64); round != 20 {
		t.Errorf("a read waits for round %d", round)
	}
}
