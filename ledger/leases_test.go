package ledger_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/kv/mvcc"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

func (c *chain) run(txn codec.Encodable) ledger.Result {
	return c.commit(c.request(codec.Encode(txn))).Records[0].Results[0]
}

func (c *chain) command(verb mvcc.Verb, lease, number int64) mvcc.Reply {
	c.t.Helper()
	result := c.run(mvcc.Command{Verb: verb, Lease: lease, Number: number})
	reply, err := mvcc.DecodeReply(result.Data)
	if err != nil {
		c.t.Fatalf("the command fails with %q", result.Code)
	}
	return reply
}

func leased(lease int64, size int, keys ...string) *mvcc.Txn {
	txn := new(mvcc.Txn)
	for _, key := range keys {
		txn.Then = append(txn.Then, mvcc.Op{Put: &mvcc.Put{Key: key, Value: make([]byte, size), Lease: lease}})
	}
	return txn
}

// A faulty primary may order a gateway's revocation after the renewal that should have come too late, and move the time.
func TestARevocationHoldsOnlyForItsStamp(t *testing.T) {
	c := newChain(t, kv.App{})
	granted := c.command(mvcc.Grant, 7, 2).Leases[0]
	c.run(leased(7, 0, "k"))
	renewed := c.command(mvcc.Renew, 7, 0).Leases[0]
	c.now += 1_000_000
	c.command(mvcc.Revoke, 7, granted.Stamp)
	c.expect("k=")
	c.command(mvcc.Revoke, 7, renewed.Stamp)
	c.expect("")

	c.command(mvcc.Grant, 7, 2)
	c.run(leased(7, 0, "again"))
	for _, old := range []int64{granted.Stamp, renewed.Stamp} {
		c.command(mvcc.Revoke, 7, old)
	}
	c.expect("again=")
	if version := c.Committed().Version; version != 3 {
		t.Errorf("two puts and a revocation have taken %d versions", version)
	}
}

func TestAFullLeaseCanBeRevokedWhateverHasBecomeOfItsKeys(t *testing.T) {
	c := newChain(t, kv.App{})
	c.command(mvcc.Grant, 7, 2)
	attached := 0
	for size := 1000; size > 0; size /= 10 {
		for code := ""; code != mvcc.CodeLeaseFull; {
			var keys []string
			for i := range size {
				keys = append(keys, fmt.Sprintf("%0100d", attached+i))
			}
			code = c.run(leased(7, 10, keys...)).Code
			if code == "" {
				attached += size
			}
		}
	}
	const stale = 50
	for i := range stale {
		c.commit(c.do(kv.Put(fmt.Sprintf("%0100d", attached-1-i), make([]byte, kv.MaxValue))))
	}
	before, rounds := c.Committed().Version, 1
	for c.command(mvcc.Revoke, 7, 0).Unfinished {
		rounds++
	}
	left, _, err := c.Range(c.Committed().Version, ledger.RangeQuery{Span: ledger.Span{End: fmt.Sprintf("%0100d", attached-stale+1)}, Count: true}, reader)
	if err != nil || attached < 10_000 || rounds < 2 || left.Count != 1 || c.Committed().Version != before+1 {
		t.Errorf("of %d keys, %d rounds and %d versions leave %d (%v)", attached, rounds, c.Committed().Version-before, left.Count, err)
	}
}

func TestLeasesSurviveRollbacksAndSnapshots(t *testing.T) {
	a, b, rng := newChain(t, kv.App{}), newChain(t, kv.App{}), rand.New(rand.NewPCG(1, 1))
	random := func() []byte {
		lease, key := 1+rng.Int64N(3), fmt.Sprint(rng.IntN(6))
		return [][]byte{
			codec.Encode(leased(lease, 1, key)), codec.Encode(leased(lease, 1, key, "other")), a.encode(kv.Put(key, nil)), a.encode(kv.DeletePrefix(key)),
			codec.Encode(mvcc.Command{Verb: mvcc.Verb(rng.IntN(int(mvcc.Marks) + 1)), Lease: lease, Number: rng.Int64N(2)}),
			codec.Encode(mvcc.Command{Verb: mvcc.Grant, Lease: lease, Number: 5}),
		}[rng.IntN(6)]
	}
	for i := range 100 {
		first, second := a.request(random(), random(), random()), a.request(random(), random())
		a.execute(first)
		a.execute(a.request(random(), random()))
		a.Rollback(a.Tip().Round)
		b.commit(first)
		if got, want := a.commit(second), b.commit(second); got.Hash != want.Hash {
			t.Fatalf("block %d differs after a rollback", got.Height)
		}
		if i == 70 {
			a.snapshot(func() {})
			a.prune(a.Committed().Height)
		}
	}
	// The audit starts from the snapshot.
	fixture.Must(t, a.audit())
}

func TestOneTransactionDeletesAsManyKeysAsTheManualSays(t *testing.T) {
	c := newChain(t, kv.App{})
	for part := range 12 {
		var ops []kv.Op
		for i := range 5000 {
			ops = append(ops, kv.Put(fmt.Sprintf("keys/%d/%010d", part/9, 5000*part+i), make([]byte, 32)))
		}
		c.commit(c.do(ops...))
	}
	results := c.commit(c.do(kv.DeletePrefix("keys/"))).Records[0].Results
	results = append(results, c.commit(c.do(kv.DeletePrefix("keys/0/"))).Records[0].Results...)
	left, _, err := c.Range(c.Committed().Version, ledger.RangeQuery{Count: true}, reader)
	if results[0].Code != ledger.CodeTooLarge || results[1].Code != "" || left.Count != 15_000 {
		t.Errorf("the codes are %q and %q, and %d keys are left (%v)", results[0].Code, results[1].Code, left.Count, err)
	}
}

// One ledger starts afresh before each block, and so reads from its store what the other has cached.
func TestWhatANodeHasCachedChangesNoBlock(t *testing.T) {
	warm, cold, rng := newChain(t, kv.App{}), newChain(t, kv.App{}), rand.New(rand.NewPCG(1, 1))
	commit := func(txns ...[]byte) *ledger.Block {
		var err error
		cold.Ledger, err = ledger.Open(cold.store, cold.lineage, kv.App{})
		fixture.Must(t, err)
		req := warm.request(txns...)
		got, want := warm.commit(req), cold.commit(req)
		if got.Hash != want.Hash {
			t.Fatalf("block %d differs", got.Height)
		}
		return got
	}
	commit(codec.Encode(mvcc.Command{Verb: mvcc.Grant, Lease: 7, Number: 5}))
	for range 60 {
		var txns [][]byte
		for range 100 {
			key := fmt.Sprint(rng.IntN(700))
			plain := codec.Encode(leased(0, rng.IntN(9), key))
			txns = append(txns, [][]byte{plain, plain, codec.Encode(leased(7, 1, key)), warm.encode(kv.Put(key, nil)), warm.encode(kv.Delete(key))}[rng.IntN(5)])
		}
		warm.execute(warm.request(txns[50:]...))
		warm.Rollback(warm.Tip().Round)
		commit(txns...)
	}
	var overwrites [][]byte
	for i := range 44 {
		key := fmt.Sprint("large", i)
		commit(codec.Encode(leased(0, mvcc.MaxValue, key)))
		overwrites = append(overwrites, codec.Encode(leased(0, 0, key)))
	}
	if results := commit(overwrites...).Records[0].Results; results[0].Code != "" || results[43].Code != ledger.CodeTooLarge {
		t.Error("the old values were not charged for")
	}
}

func TestSideRecordsAreInTheBlocksHash(t *testing.T) {
	c := newChain(t, kv.App{})
	nothing := c.commit().Writes
	c.command(mvcc.Grant, -1, 2)
	if c.Committed().Writes == nothing {
		t.Error("a grant has left the digest of the writes as it is")
	}
}

func TestRulesOneKnowNoneOfThis(t *testing.T) {
	c := newChainOn(t, kv.App{}, membership.FirstRules())
	b := c.commit(c.request(
		codec.Encode(leased(0, 1, "k")), codec.Encode(mvcc.Command{Verb: mvcc.Grant, Lease: 1, Number: 5}),
		c.encode(kv.DeletePrefix("k")), c.encode(kv.Put("\xff", nil)), c.encode(kv.Put("k", make([]byte, 1<<20+1)))))
	for i, result := range b.Records[0].Results {
		if result.Code != "malformed" || len(result.Data) > 0 {
			t.Errorf("transaction %d gives %+v", i, result)
		}
	}
}

func FuzzRangedTransaction(f *testing.F) {
	nested := &mvcc.Txn{
		If:   []mvcc.Compare{{Field: mvcc.FieldValue}},
		Then: []mvcc.Op{{Txn: leased(7, 1, "a")}},
		Else: []mvcc.Op{{Range: &mvcc.Range{Selection: mvcc.Selection{Limit: 1, SortBy: mvcc.FieldValue}}}, {Delete: &mvcc.Delete{WithPrevious: true}}},
	}
	f.Add(codec.Encode(nested))
	f.Add(codec.Encode(mvcc.Command{Verb: mvcc.Revoke, Lease: 7}))
	f.Fuzz(func(t *testing.T, txn []byte) {
		c := newChain(t, kv.App{})
		c.command(mvcc.Grant, 7, 2)
		c.run(leased(7, 1, "a", "b"))
		mvcc.Describe(txn)
		if c.commit(c.request(txn)).Records[0].Results[0].Code == ledger.CodePanic {
			t.Error("it panics")
		}
	})
}
