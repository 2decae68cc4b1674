package replica

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node/replica/message"
)

func TestCatchingUpDoesNotThrottleForThePast(t *testing.T) {
	put := kv.Put("k", nil)
	r := newRig(t, slices.Repeat([][][]byte{txns(t, put, 5)}, 100)...)
	r.catchUpAt(t, today)
	for i, want := range []error{nil, rpc.Throttled} {
		req := fixture.Request(t, r.epoch.Network, uint64(1000+i), today.UnixMilli()+1000, txns(t, put, 50)...)
		if _, err := r.Submit(today, req); !errors.Is(err, want) {
			t.Errorf("request %d: got %v, want %v", i, err, want)
		}
	}
}

func TestDrippedBlocksDoNotKeepASnapshotAway(t *testing.T) {
	r := newRig(t, slices.Repeat([][][]byte{txns(t, kv.Put("k", nil), 1)}, 20)...)
	for i := range r.past {
		now := today.Add(time.Duration(i) * time.Second)
		r.hearAll(now, message.Heartbeat{Height: 1e6, Base: 9e5, Voting: true})
		r.Receive(now, peerA, message.Blocks{Height: 1e6, Blocks: r.past[i : i+1]})
		_, err := r.Step(now)
		fixture.Must(t, err)
	}
	if r.count("get-manifest") == 0 {
		t.Error("it never asked for a snapshot")
	}
}

func TestRepeatedAnswersAreBounded(t *testing.T) {
	r := newRig(t, txns(t, kv.Put("k", bytes.Repeat([]byte{1}, 1<<20)), 1), txns(t, kv.Get("k"), 1))
	r.catchUpAt(t, today)
	ask := func(now time.Time) (mib int) {
		r.answer = 0
		for range 100 {
			read := r.past[1].Batch.Requests[0]
			r.Serve(now, rpc.Client{Account: read.Account}, read)
		}
		return r.answer >> 20
	}
	for _, mib := range []int{ask(today), ask(today.Add(time.Second))} {
		if mib < 1 || mib > 20 {
			t.Errorf("answered with %d MiB at once", mib)
		}
	}
}

// Fetched blocks are not in the vote log. After a power cut without them, the validator
// would take their rounds for open ones, although it has voted on what follows.
func TestFetchedBlocksAreOnDiskBeforeTheNextVote(t *testing.T) {
	r := newRig(t, slices.Repeat([][][]byte{txns(t, kv.Put("k", nil), 1)}, 3)...)
	r.catchUpAt(t, today)
	if durable := r.cfg.Store.Durable(); durable != 3 {
		t.Errorf("the disk has %d of the 3 fetched blocks", durable)
	}
}
