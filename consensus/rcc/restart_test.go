package rcc

import (
	"slices"
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/enginetest"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// The core's tags for a certificate and for a fetched batch.
const tagCertificate, tagFetched = 3, 8

type emptyPool struct{ consensus.Pool }

func (emptyPool) Waiting() int                 { return 0 }
func (emptyPool) QueueingDelay() time.Duration { return 0 }

// lone is one engine whose vote log outlives a restart, and whose ledger does not.
type lone struct {
	t       *testing.T
	epoch   *membership.Epoch
	engine  consensus.Engine
	out     consensus.Output
	records [][]byte
	tip     sig.Hash
	order   []uint16
}

func (in *lone) boot() {
	in.tip, in.order = sig.Hash{}, nil
	in.engine = Protocol.New(consensus.Config{Epoch: in.epoch, Self: 3, Key: fixture.Key("validator", "D"), Conditions: enginetest.Conditions(in.epoch), Pool: emptyPool{}, Out: &in.out})
	for _, record := range in.records {
		fixture.Must(in.t, in.engine.Replay(record))
	}
	in.step()
}

func (in *lone) step() {
	for again := true; again; {
		in.engine.Step(time.Unix(1e9, 0))
		decisions := in.out.Decisions
		in.out, in.records, again = consensus.Output{}, append(in.records, in.out.Records...), false
		for _, d := range decisions {
			if d, ok := d.(consensus.Speculate); ok {
				in.tip, in.order, again = sig.Sum("block", in.tip[:], d.Batch.Digest[:]), append(in.order, d.Instance), true
				in.engine.Executed(consensus.Executed{Round: d.Round, Height: uint64(len(in.order)), Hash: in.tip})
			}
		}
	}
}

func (in *lone) deliver(head []byte, body codec.Encodable) {
	m, err := Protocol.Decode(in.epoch, append(head, codec.Encode(body)...))
	fixture.Must(in.t, err)
	in.engine.Receive(time.Unix(1e9, 0), 1, m)
	in.step()
}

func (in *lone) certify(st vote.Statement) {
	in.deliver([]byte{tagCertificate}, new(fixture.Certify(in.epoch, st)))
}

// Were the first stop forgotten, its batch would enter the shuffle of round 40.
func TestStopsLearnedOutOfOrderOutliveARestart(t *testing.T) {
	in := &lone{t: t, epoch: fixture.Genesis(Protocol.Name, 4).FirstEpoch(new(sig.Checker))}
	in.boot()
	for round := uint64(1); round < 40; round++ {
		for i := range uint16(4) {
			in.certify(vote.Statement{Kind: vote.Commit, Instance: i, Round: round, Digest: request.NoOp.Digest})
		}
		in.certify(vote.Statement{Kind: vote.Checkpoint, Round: round})
	}
	in.certify(vote.Statement{Kind: vote.Commit, View: vote.FirstView(1) + 1, Round: 73, Digest: request.NewBatch(-64, nil).Digest})
	in.certify(vote.Statement{Kind: vote.Commit, View: 1, Round: 40, Digest: request.NewBatch(-32, nil).Digest})
	for i := uint16(1); i < 4; i++ {
		batch := request.NewBatch(0, []*request.Request{fixture.Request(t, in.epoch.Network, uint64(i), 1, nil)})
		in.certify(vote.Statement{Kind: vote.Commit, Instance: i, Round: 40, Digest: batch.Digest})
		in.deliver([]byte{tagFetched, byte(i), 40}, batch)
	}
	before := in.order
	in.boot()
	if len(before) != 3 || !slices.Equal(in.order, before) {
		t.Errorf("round 40 ran as %v, and after the restart as %v", before, in.order)
	}
}
