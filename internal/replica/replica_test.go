package replica

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/fixture"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/rpc"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/store"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/internal/votelog"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
)

// rig is one replica, D, with a made-up past of a block a second. Its client's
// rate is 10. Tests of whole networks are in package sim.
type rig struct {
	*Replica
	past                   []ledger.Sealed
	manifestsAsked, answer int
}

var (
	today = time.Unix(1_700_000_000, 0)
	peerA = fixture.Member("A").PeerID
)

func (r *rig) Send(_ peer.ID, _ Lane, frame []byte) {
	if frame[0] == tagGetManifest {
		r.manifestsAsked++
	}
}

func (r *rig) Answer(_ Client, frame []byte) { r.answer += len(frame) }
func (*rig) Work(job consensus.Job)          { job()() }

func (*rig) Publish([]byte)          {}
func (*rig) Connected(Client) bool   { return false }
func (*rig) Committed(*ledger.Block) {}
func (*rig) Dropped(sig.Hash, error) {}

func txns(t *testing.T, op kv.Op, n int) [][]byte {
	txn, err := kv.Encode(kv.Txn{Then: []kv.Op{op}})
	fixture.Must(t, err)
	return slices.Repeat([][]byte{txn}, n)
}

func newRig(t *testing.T, blocks ...[][]byte) *rig {
	g := fixture.Genesis("poe", 4)
	g.Accounts[0].Rate = 10
	r, epoch := new(rig), g.FirstEpoch(new(sig.Checker))
	source, err := ledger.Open(store.NewMemory(), ledger.NewLineage(epoch), kv.App{})
	fixture.Must(t, err)
	for i, content := range blocks {
		at := today.Add(time.Duration(i-len(blocks)) * time.Second).UnixMilli()
		b, err := source.Execute(uint64(i+1), 0, request.NewBatch(at, []*request.Request{fixture.Request(t, epoch.Network, uint64(i), at+60_000, content...)}))
		fixture.Must(t, err)
		fixture.Must(t, source.Commit(fixture.Certify(epoch, vote.Statement{Kind: vote.CheckCommit, Round: b.Round, Digest: b.Hash}), func(*ledger.Block) {}))
		sealed, _, err := source.Block(b.Height)
		fixture.Must(t, err)
		r.past = append(r.past, sealed)
	}
	r.Replica, err = Open(Config{
		Lineage: ledger.NewLineage(epoch), Self: fixture.Member("D").PeerID, App: kv.App{}, Store: store.NewMemory(), Votes: votelog.MemDir{},
		Key: func(sig.PublicKey) (sig.PrivateKey, bool) { return fixture.Key("validator", "D"), true }, Host: r, Timeout: time.Second, Unique: 1,
	})
	fixture.Must(t, err)
	return r
}

func (r *rig) catchUpAt(t *testing.T, now time.Time) {
	_, err := r.Step(now)
	fixture.Must(t, err)
	if r.Receive(now, peerA, Blocks{uint64(len(r.past)), r.past}); r.ledger.Committed().Height != uint64(len(r.past)) {
		t.Fatal("the blocks were not taken")
	}
}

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
		for _, name := range []string{"A", "B", "C"} {
			r.Receive(now, fixture.Member(name).PeerID, Heartbeat{Height: 1e6, Base: 9e5, Voting: true})
		}
		r.Receive(now, peerA, Blocks{1e6, r.past[i : i+1]})
		_, err := r.Step(now)
		fixture.Must(t, err)
	}
	if r.manifestsAsked == 0 {
		t.Error("it never asked for a snapshot")
	}
}

func TestRepeatedAnswersAreBounded(t *testing.T) {
	r := newRig(t, txns(t, kv.Put("k", bytes.Repeat([]byte{1}, 1<<20)), 1), txns(t, kv.Get("k"), 1))
	r.catchUpAt(t, today)
	ask := func(now time.Time) (mib int) {
		r.answer = 0
		for range 100 {
			r.Serve(now, Client{}, r.past[1].Batch.Requests[0])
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
