package replica

import (
	"slices"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node/replica/message"
)

func (r *rig) restart(t *testing.T, cfg Config) {
	var err error
	r.Replica, err = Open(cfg)
	fixture.Must(t, err)
	_, err = r.Step(today)
	fixture.Must(t, err)
}

// withoutLedger is a validator that trimmed its vote log at block 5, and lost its ledger.
func withoutLedger(t *testing.T) *rig {
	r := newRig(t, slices.Repeat([][][]byte{txns(t, kv.Put("k", nil), 1)}, 5)...)
	r.catchUpAt(t, today)
	cfg := r.cfg
	cfg.SegmentBytes = 1
	r.restart(t, cfg)
	cfg.SegmentBytes = 0
	cfg.Store = store.NewMemory()
	r.restart(t, cfg)
	return r
}

func TestNoVotesOnALedgerShorterThanTheTrimmedLog(t *testing.T) {
	r := withoutLedger(t)
	for _, block := range r.past {
		r.restart(t, r.cfg)
		if s := r.Status(today); s.Voting || !strings.Contains(s.NotReady, "once held block 5") {
			t.Fatalf("at block %d: voting is %v, and the status says %q", s.Committed.Height, s.Voting, s.NotReady)
		}
		r.Receive(today, peerA, message.Blocks{Height: 5, Blocks: r.past[:block.Header.Height]})
	}
	_, err := r.Step(today)
	fixture.Must(t, err)
	if !r.Status(today).Voting || r.cfg.Store.Durable() != 5 {
		t.Errorf("with block %d on disk, voting is %v", r.cfg.Store.Durable(), r.Status(today).Voting)
	}
}

func TestAShortLedgerCanBeAccepted(t *testing.T) {
	r := withoutLedger(t)
	for _, accept := range []bool{true, false} {
		cfg := r.cfg
		cfg.AcceptLostVotes = accept
		r.restart(t, cfg)
		if !r.Status(today).Voting {
			t.Errorf("it does not vote, with the flag set to %v", accept)
		}
	}
}
