package ledger_test

import (
	"strings"
	"testing"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

func requireError(t *testing.T, what string, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got %v, want %q", what, err, want)
	}
}

func (c *chain) sealed(height uint64) ledger.Sealed {
	block, _, err := c.Block(height)
	fixture.Must(c.t, err)
	return block
}

// certified returns the header with a quorum's word for it.
func certified(epoch *membership.Epoch, header ledger.Header) ledger.Anchor {
	cert := fixture.Certify(epoch, vote.Statement{Kind: vote.CheckCommit, Round: header.Round, Digest: header.Hash()})
	return ledger.Anchor{Header: header, Proof: ledger.Proof{Cert: cert}}
}

func TestBlocksWithOneThingWrongAreRefused(t *testing.T) {
	c := newChain(t, kv.App{})
	c.execute(c.do(kv.Put("a", nil)))
	c.commit(c.do(kv.Put("b", nil)))
	fixture.Must(t, c.sealed(1).Verify(c.epoch.Committee))
	for want, edit := range map[string]func(*ledger.Sealed){
		"do not form a chain":     func(s *ledger.Sealed) { s.Header.Time++ },
		"do not match its header": func(s *ledger.Sealed) { s.Batch = c.sealed(2).Batch },
		"for another block":       func(s *ledger.Sealed) { s.Proof.Links = nil },
		"of epoch 1, not 0": func(s *ledger.Sealed) {
			s.Header.Epoch++
			s.Anchor = certified(c.epoch, s.Header)
		},
	} {
		block := c.sealed(1)
		edit(&block)
		requireError(t, "verifying", block.Verify(c.epoch.Committee), want)
	}
}

func TestALedgerTakesOnlyBlocksThatItCanReproduce(t *testing.T) {
	source, c := sampleChain(t), newChain(t, kv.App{})
	_, err := c.Adopt(source.sealed(2))
	requireError(t, "skipping a block", err, "does not follow")

	other := source.sealed(1)
	other.Header.Writes[0]++
	_, err = c.Adopt(other)
	requireError(t, "other writes", err, "application differs")

	err = c.Commit(certified(c.epoch, other.Header).Proof.Cert, func(*ledger.Block) {})
	requireError(t, "committing another block", err, "was not executed")
}

func TestNoBlockExecutesUnderUnknownRules(t *testing.T) {
	c := newChain(t, kv.App{})
	c.commit(c.votes(membership.UpgradeTo(membership.Rules{Version: 99, Release: "9.1.0"}))...)
	_, err := c.Execute(2, 0, request.NewBatch(c.now, []*request.Request{c.do(kv.Get("k"))}))
	requireError(t, "executing", err, "need quorate 9.1.0")
}

// A validator's first vote log names the network, so the ledger must not be able to lose it.
func TestANewLedgerIsOnDiskAtOnce(t *testing.T) {
	c := newChain(t, kv.App{})
	c.store.Crash()
	other := fixture.Genesis("pbft", 4).FirstEpoch(new(sig.Checker))
	_, err := ledger.Open(c.store, ledger.NewLineage(other), kv.App{})
	requireError(t, "opening with another genesis", err, "belongs to network")
}

func TestAnEpochHasOneEnd(t *testing.T) {
	c, rival := newChain(t, kv.App{}), newChain(t, kv.App{})
	c.addShop()
	rival.commit(rival.do(kv.Put("k", nil)))
	rival.addShop()
	fixture.Must(t, c.lineage.Extend(c.lineage.Handover(0)))
	requireError(t, "a second end", c.lineage.Extend(rival.lineage.Handover(0)), "two certified ends")
	requireError(t, "no handover at all", c.lineage.Extend([]byte{0}), "malformed")

	c.commit(c.votes(membership.Change{Kind: membership.RemoveAccount, Name: "shop"})...)
	requireError(t, "a later end first", ledger.NewLineage(c.epoch).Extend(c.lineage.Handover(1)), "comes before")
}

func TestALedgerThatHasLostAHandoverEndsNoFurtherEpoch(t *testing.T) {
	c := newChain(t, kv.App{})
	c.addShop()
	fixture.Must(t, c.store.Apply(1, []store.Write{{Key: storeKey("e", 0)}}))
	var err error
	c.Ledger, err = ledger.Open(c.store, ledger.NewLineage(c.epoch), kv.App{})
	fixture.Must(t, err)
	b := c.execute(c.votes(membership.Change{Kind: membership.RemoveAccount, Name: "shop"})...)
	err = c.Commit(certified(c.Epoch(), b.Header).Proof.Cert, func(*ledger.Block) {})
	requireError(t, "committing", err, "epoch 0 is missing")
}

func TestManifestsWithOneThingWrongAreRefused(t *testing.T) {
	c := newChain(t, kv.App{})
	c.commit(c.do(kv.Put("k", nil)))
	good := c.snapshot(func() {})
	end := c.addShop()
	fixture.Must(t, good.Verify(c.lineage))
	reseal := func(m *ledger.Manifest) {
		m.Anchor = certified(c.epoch, m.Header)
		m.Cert = fixture.Certify(c.epoch, m.Statement())
	}
	for want, edit := range map[string]func(*ledger.Manifest){
		"is not known":          func(m *ledger.Manifest) { m.Header.Epoch = 2 },
		"for another snapshot":  func(m *ledger.Manifest) { m.Chunks = nil },
		"2 snapshot signatures": func(m *ledger.Manifest) { m.Cert.Shares = m.Cert.Shares[:2] },
		"for another block":     func(m *ledger.Manifest) { m.Proof.Cert.Digest[0]++ },
		"did not reach": func(m *ledger.Manifest) {
			m.Header.Height = end.Height + 1
			reseal(m)
		},
	} {
		m := *good
		edit(&m)
		requireError(t, "verifying", m.Verify(c.lineage), want)
	}
	requireError(t, "a chunk past the last", c.AddChunk(good, len(good.Chunks), nil), ledger.ErrBadChunk.Error())
}

// withChunk returns an empty ledger that holds data as the first chunk of the snapshot.
func withChunk(t *testing.T, m *ledger.Manifest, data []byte) *chain {
	c := newChain(t, kv.App{})
	holder := *m
	holder.Chunks = []sig.Hash{sig.Sum("quorate/1/chunk", data)}
	fixture.Must(t, c.AddChunk(&holder, 0, data))
	return c
}

func TestRestoringChecksItsChunksAndEndsOnDisk(t *testing.T) {
	source, m := prunedChain(t)
	data, err := source.Chunk(m.Header.Height, 0)
	fixture.Must(t, err)
	c := withChunk(t, m, data)
	fixture.Must(t, c.Restore(m))
	if durable := c.store.Durable(); durable != m.Header.Height {
		t.Errorf("the disk is at block %d", durable)
	}

	requireError(t, "a chunk that changed on the disk", withChunk(t, m, nil).Restore(m), ledger.ErrBadChunk.Error())

	cut := data[:len(data)-1]
	m.Chunks = []sig.Hash{sig.Sum("quorate/1/chunk", cut)}
	requireError(t, "a sealed chunk that is cut short", withChunk(t, m, cut).Restore(m), "malformed")
}
