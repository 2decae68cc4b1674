package ledger_test

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// chain drives a ledger as consensus would.
type chain struct {
	*ledger.Ledger
	t       testing.TB
	store   *store.Memory
	epoch   *membership.Epoch
	lineage *ledger.Lineage
	nonce   uint64
	now     int64
}

const far = 1 << 40

func newChain(t testing.TB, app ledger.Application) *chain {
	return newChainOn(t, app, membership.NewestRules())
}

func newChainOn(t testing.TB, app ledger.Application, rules membership.Rules) *chain {
	genesis := fixture.Genesis("poe", 4)
	genesis.StartOn(rules)
	c := &chain{t: t, store: store.NewMemory(), epoch: genesis.FirstEpoch(new(sig.Checker)), now: 1000}
	var err error
	c.lineage = ledger.NewLineage(c.epoch)
	c.Ledger, err = ledger.Open(c.store, c.lineage, app)
	fixture.Must(t, err)
	return c
}

func (c *chain) encode(ops ...kv.Op) []byte {
	data, err := kv.Encode(kv.Txn{Then: ops})
	fixture.Must(c.t, err)
	return data
}

func (c *chain) request(txns ...[]byte) *request.Request {
	c.nonce++
	return fixture.Request(c.t, c.epoch.Network, c.nonce, far, txns...)
}

func (c *chain) do(ops ...kv.Op) *request.Request { return c.request(c.encode(ops...)) }

func (c *chain) execute(requests ...*request.Request) *ledger.Block {
	b, err := c.Execute(c.Tip().Round+1, 0, request.NewBatch(c.now, requests))
	fixture.Must(c.t, err)
	return b
}

func (c *chain) commit(requests ...*request.Request) *ledger.Block {
	b := c.execute(requests...)
	cert := fixture.Certify(c.Epoch(), vote.Statement{Kind: vote.CheckCommit, Round: b.Round, Digest: b.Hash})
	fixture.Must(c.t, c.Commit(cert, func(*ledger.Block) {}))
	return b
}

func (c *chain) expect(want string) {
	c.t.Helper()
	var got []string
	c.State().Scan("", "", func(key string, entry ledger.Entry) bool {
		got = append(got, fmt.Sprintf("%s=%s", key, entry.Value))
		return true
	})
	if strings.Join(got, " ") != want {
		c.t.Fatalf("the state is %q, want %q", got, want)
	}
}

func (c *chain) expectFates(b *ledger.Block, want ...ledger.Fate) {
	c.t.Helper()
	if !slices.Equal(b.Fates, want) {
		c.t.Fatalf("block %d has fates %v, want %v", b.Height, b.Fates, want)
	}
}

func TestRollbackLeavesNoTrace(t *testing.T) {
	a, b := newChain(t, kv.App{}), newChain(t, kv.App{})
	first, undone, kept := a.do(kv.Add("x", 1)), a.do(kv.Add("x", 10), kv.Put("y", nil)), a.do(kv.Add("x", 100))
	a.execute(first)
	a.execute(undone)
	a.expect("")
	a.Rollback(2)
	b.execute(first)
	if got, want := a.commit(kept), b.commit(kept); got.Hash != want.Hash {
		t.Errorf("after a rollback the hash is %s, not %s", got.Hash, want.Hash)
	}
	a.expect("x=101")
	a.expectFates(a.commit(undone), ledger.Executed)
}

func TestRequestExecutesOnce(t *testing.T) {
	c := newChain(t, kv.App{})
	add := c.encode(kv.Add("x", 1))
	req := fixture.Request(t, c.epoch.Network, 1, 2000, add)
	c.expectFates(c.execute(req, req), ledger.Executed, ledger.Repeated)
	c.expectFates(c.commit(req), ledger.Repeated)
	c.now = 2000
	c.expectFates(c.commit(fixture.Request(t, c.epoch.Network, 1, 9000, add, add)), ledger.Repeated)
	c.now = 2001
	c.expectFates(c.commit(req), ledger.Expired)
	c.now = 0 // a proposer cannot turn time back
	c.expectFates(c.commit(req), ledger.Expired)
	c.expect("x=1")
}

func TestRetrySignedADayLaterIsARepeat(t *testing.T) {
	c := newChain(t, kv.App{})
	for _, want := range []ledger.Fate{ledger.Executed, ledger.Repeated} {
		body := request.Body{Flags: request.Retryable, Expiry: c.now + 1, Txns: [][]byte{c.encode(kv.Add("x", 1))}}
		req, err := request.Sign(c.epoch.Network, fixture.Key("account", fixture.Client), body)
		fixture.Must(t, err)
		c.expectFates(c.commit(req), want)
		c.now += (24 * time.Hour).Milliseconds()
	}
}

func TestFailedTransactionChangesNothing(t *testing.T) {
	c := newChain(t, kv.App{})
	c.commit(c.do(kv.Put("text", []byte("abc")), kv.Add("big", math.MaxInt64), kv.Add("small", math.MinInt64)))
	b := c.commit(c.request(
		c.encode(kv.Put("a", []byte("1"))),
		c.encode(kv.Put("a", []byte("2")), kv.Delete("big"), kv.Add("text", 1)),
		c.encode(kv.Put("b", nil), kv.Add("big", 1)),
		c.encode(kv.Add("small", -1)),
		[]byte("garbage"),
		c.encode(kv.Add("big", 0), kv.Add("a", 1))))
	var codes []string
	for _, result := range b.Records[0].Results {
		codes = append(codes, result.Code)
	}
	if want := []string{"", "not_a_number", "overflow", "overflow", "malformed", ""}; !slices.Equal(codes, want) {
		t.Errorf("got %q, want %q", codes, want)
	}
	c.expect("a=2 big=9223372036854775807 small=-9223372036854775808 text=abc")
}

type panicky struct{ kv.App }

func (panicky) Execute(state ledger.State, _ []byte) ledger.Result {
	state.Put("half", []byte("done"))
	panic("a bug in the application")
}

func TestPanicFailsOnlyItsTransaction(t *testing.T) {
	c := newChain(t, panicky{})
	if code := c.commit(c.request([]byte("x"))).Records[0].Results[0].Code; code != ledger.CodePanic {
		t.Errorf("got code %q", code)
	}
	c.expect("")
}

func TestSmallRequestsCannotDemandLargeResults(t *testing.T) {
	c := newChain(t, kv.App{})
	c.commit(c.do(kv.Put("big", bytes.Repeat([]byte("x"), 1<<20))))
	gets := func(n int) *request.Request { return c.do(slices.Repeat([]kv.Op{kv.Get("big")}, n)...) }
	last := gets(1)
	b := c.commit(gets(kv.MaxOps), gets(3), gets(3), last)
	c.expectFates(b, ledger.Executed, ledger.Executed, ledger.Executed, ledger.Deferred)
	if first, second := b.Records[0].Results[0], b.Records[1].Results[0]; first.Code != ledger.CodeTooLarge || second.Code != "" {
		t.Errorf("got codes %q and %q", first.Code, second.Code)
	}
	c.expectFates(c.commit(last), ledger.Executed)
}

func TestScanSeesSpeculativeWrites(t *testing.T) {
	c := newChain(t, kv.App{})
	c.commit(c.do(kv.Put("p/a", nil), kv.Put("p/b", nil), kv.Put("p/d", nil), kv.Put("q", nil)))
	c.execute(c.do(kv.Delete("p/a"), kv.Put("p/c", nil)))
	query, err := kv.EncodeQuery(kv.Query{Prefix: "p/", Limit: 2})
	fixture.Must(t, err)
	page, err := kv.DecodePage(c.execute(c.request(query)).Records[0].Results[0])
	if err != nil || len(page.Items) != 2 || page.Items[0].Key != "p/b" || page.Items[1].Key != "p/c" || page.Next != "p/d" {
		t.Errorf("got %+v, %v", page, err)
	}
}

func TestHistoryPages(t *testing.T) {
	c := newChain(t, kv.App{})
	c.commit(c.do(kv.Put("k", []byte("lost")), kv.Put("k", []byte("one"))), c.do(kv.Put("kk", nil)), c.do(kv.Delete("k")))
	c.commit(c.do(kv.Delete("k")), c.do(kv.Put("k", nil)))
	c.commit(c.do(kv.Put("k", []byte("too late"))))
	var got []string
	for q := (ledger.HistoryQuery{Key: "k", Start: 1, Limit: 2, Height: 2}); q.Start > 0; {
		page, err := c.History(q)
		fixture.Must(t, err)
		for _, change := range page.Changes {
			got = append(got, fmt.Sprintf("v%d h%d %s %v %q", change.Version, change.Height, change.Account, change.Deleted, change.Value))
		}
		q.Start = page.Next
	}
	if want := []string{`v1 h1 client false "one"`, `v3 h1 client true ""`, `v4 h2 client false ""`}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func (c *chain) audit() error {
	_, err := ledger.Audit(c.store, store.NewMemory(), c.epoch, kv.App{}, func(_, _ uint64) error { return nil })
	return err
}

func (c *chain) stored() (all []store.Write) {
	fixture.Must(c.t, c.store.Scan("", "\xff", func(key string, value []byte) bool {
		all = append(all, store.Write{Key: key, Value: value})
		return true
	}))
	return all
}

func sampleChain(t testing.TB) *chain {
	c := newChain(t, kv.App{})
	c.execute(c.do(kv.Put("a", []byte("1"))))
	c.commit(c.do(kv.Add("a", 1), kv.Put("b", []byte("2"))), c.do(kv.Delete("b")))
	return c
}

func TestAuditFindsEveryChangedByte(t *testing.T) {
	c := sampleChain(t)
	fixture.Must(t, c.audit())
	try := func(what string, damage, repair store.Write) {
		fixture.Must(t, c.store.Apply(2, []store.Write{damage}))
		if c.audit() == nil {
			t.Errorf("%s of %q passes", what, damage.Key)
		}
		fixture.Must(t, c.store.Apply(2, []store.Write{repair}))
	}
	for _, w := range c.stored() {
		for i := range w.Value {
			changed := bytes.Clone(w.Value)
			changed[i] ^= 1
			try(fmt.Sprint("changing byte ", i), store.Write{Key: w.Key, Value: changed}, w)
		}
		try("removal", store.Write{Key: w.Key}, w)
		try("addition", store.Write{Key: w.Key + "+", Value: w.Value}, store.Write{Key: w.Key + "+"})
	}
}

func TestAnotherNetworksLedgerIsRefused(t *testing.T) {
	other := fixture.Genesis("poe", 5).FirstEpoch(new(sig.Checker))
	if _, err := ledger.Open(sampleChain(t).store, ledger.NewLineage(other), kv.App{}); !strings.Contains(fmt.Sprint(err), "belongs to network") {
		t.Errorf("got %v", err)
	}
}

// FuzzStored replaces one stored value, and reads it back by every path.
func FuzzStored(f *testing.F) {
	for i, w := range sampleChain(f).stored() {
		f.Add(uint(i), w.Value)
	}
	f.Fuzz(func(t *testing.T, index uint, value []byte) {
		c := sampleChain(t)
		all := c.stored()
		w := all[index%uint(len(all))]
		fixture.Must(t, c.store.Apply(2, []store.Write{{Key: w.Key, Value: value}}))
		_, _ = ledger.Open(c.store, ledger.NewLineage(c.epoch), kv.App{})
		_, _ = c.History(ledger.HistoryQuery{Key: "a", Limit: 10, Height: 9})
		c.State().Scan("", "", func(string, ledger.Entry) bool { return true })
		for n := range c.nonce {
			id := request.ID(fixture.Key("account", fixture.Client).Public(), request.NewNonce(request.Session{}, n+1))
			if record, _ := c.Record(id); record != nil {
				_, _, _ = c.Outcome(record)
			}
		}
		// A block may have more than one valid proof; nothing else may differ.
		if _, err := codec.Decode(value, ledger.ReadSealed); err != nil && (c.audit() == nil) != bytes.Equal(value, w.Value) {
			t.Errorf("the audit misjudges %q", w.Key)
		}
	})
}
