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

func (l *lone) boot() {
	l.tip, l.order = sig.Hash{}, nil
	l.engine = Protocol.New(consensus.Config{Epoch: l.epoch, Self: 3, Key: fixture.Key("validator", "D"), Conditions: enginetest.Conditions(l.epoch), Pool: emptyPool{}, Out: &l.out})
	for _, record := range l.records {
		fixture.Must(l.t, l.engine.Replay(record))
	}
	l.step()
}

func (l *lone) step() {
	for again := true; again; {
		l.engine.Step(time.Unix(1e9, 0))
		decisions := l.out.Decisions
		l.out, l.records, again = consensus.Output{}, append(l.records, l.out.Records...), false
		for _, d := range decisions {
			if d, ok := d.(consensus.Speculate); ok {
				l.tip, l.order, again = sig.Sum("block", l.tip[:], d.Batch.Digest[:]), append(l.order, d.Instance), true
				l.engine.Executed(consensus.Executed{Round: d.Round, Height: uint64(len(l.order)), Hash: l.tip})
			}
		}
	}
}

func (l *lone) deliver(head []byte, body codec.Encodable) {
	m, err := Protocol.Decode(l.epoch, append(head, codec.Encode(body)...))
	fixture.Must(l.t, err)
	l.engine.Receive(time.Unix(1e9, 0), 1, m)
	l.step()
}

func (l *lone) certify(st vote.Statement) {
	l.deliver([]byte{tagCertificate}, new(fixture.Certify(l.epoch, st)))
}

// Were the first stop forgotten, its batch would enter the shuffle of round 40.
func TestStopsLearnedOutOfOrderOutliveARestart(t *testing.T) {
	l := &lone{t: t, epoch: fixture.Genesis(Protocol.Name, 4).FirstEpoch(new(sig.Checker))}
	l.boot()
	for round := uint64(1); round < 40; round++ {
		for i := range uint16(4) {
			l.certify(vote.Statement{Kind: vote.Commit, Instance: i, Round: round, Digest: request.NoOp.Digest})
		}
		l.certify(vote.Statement{Kind: vote.Checkpoint, Round: round})
	}
	l.certify(vote.Statement{Kind: vote.Commit, View: vote.FirstView(1) + 1, Round: 73, Digest: request.NewBatch(-64, nil).Digest})
	l.certify(vote.Statement{Kind: vote.Commit, View: 1, Round: 40, Digest: request.NewBatch(-32, nil).Digest})
	for i := uint16(1); i < 4; i++ {
		batch := request.NewBatch(0, []*request.Request{fixture.Request(t, l.epoch.Network, uint64(i), 1, nil)})
		l.certify(vote.Statement{Kind: vote.Commit, Instance: i, Round: 40, Digest: batch.Digest})
		l.deliver([]byte{tagFetched, byte(i), 40}, batch)
	}
	before := l.order
	l.boot()
	if len(before) != 3 || !slices.Equal(l.order, before) {
		t.Errorf("round 40 ran as %v, and after the restart as %v", before, l.order)
	}
}
