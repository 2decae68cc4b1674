package ledger_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

func (c *chain) signed(name string, flags request.Flags, txns ...[]byte) *request.Request {
	c.nonce++
	body := request.Body{Nonce: request.NewNonce(request.Session{}, c.nonce), Flags: flags, Expiry: c.now + 10, Txns: txns}
	req, err := request.Sign(c.epoch.Network, fixture.Key("account", name), body)
	fixture.Must(c.t, err)
	return req
}

func (c *chain) votes(change membership.Change) (requests []*request.Request) {
	action := codec.Encode(membership.Action{Verb: membership.Propose, Change: change, Open: time.Hour})
	for _, m := range c.Epoch().Validators[:c.Epoch().Needed()] {
		requests = append(requests, c.signed(m.Name, request.Governance, action))
	}
	return requests
}

func (c *chain) addShop() *ledger.Block {
	shop := membership.Account{Name: "shop", Key: fixture.Key("account", "shop").Public(), Read: []string{"p/", "p/x", "z"}, Write: []string{"o/"}}
	return c.commit(append(c.votes(membership.Change{Kind: membership.SetAccount, Account: shop}), c.do(kv.Put("late", nil)))...)
}

func TestRightsHoldForEveryKindOfAccess(t *testing.T) {
	c := newChain(t, kv.App{})
	c.commit(c.do(kv.Put("p/1", nil), kv.Put("p/x", nil), kv.Put("secret", []byte("1")), kv.Put("z", nil)))
	c.expectFates(c.addShop(), ledger.Executed, ledger.Executed, ledger.Executed, ledger.Deferred)
	run := func(txn []byte) ledger.Result { return c.commit(c.signed("shop", 0, txn)).Records[0].Results[0] }
	probe, _ := kv.Encode(kv.Txn{If: []kv.Condition{kv.Exists("secret", true)}})
	hidden, _ := kv.EncodeQuery(kv.Query{Prefix: "s"})
	for i, txn := range [][]byte{
		c.encode(kv.Get("secret")), c.encode(kv.Put("o/1", nil), kv.Put("p/1", nil)), c.encode(kv.Delete("p/1")), c.encode(kv.Add("secret", 0)), probe, hidden,
	} {
		if result := run(txn); result.Code != ledger.CodeForbidden {
			t.Errorf("transaction %d gave %+v", i, result)
		}
	}
	run(c.encode(kv.Get("p/1"), kv.Add("o/2", 1)))
	all, _ := kv.EncodeQuery(kv.Query{})
	page, err := kv.DecodePage(run(all))
	var keys []string
	for _, item := range page.Items {
		keys = append(keys, item.Key)
	}
	if err != nil || !slices.Equal(keys, []string{"o/2", "p/1", "p/x", "z"}) {
		t.Errorf("a scan shows %q, error %v", keys, err)
	}
	fixture.Must(t, c.audit())
}

func (c *chain) snapshot(meanwhile func()) *ledger.Manifest {
	making, err := c.Snapshot()
	fixture.Must(c.t, err)
	epoch := c.Epoch()
	for {
		meanwhile()
		m, err := making.Advance()
		fixture.Must(c.t, err)
		if m != nil {
			m.Cert = fixture.Certify(epoch, m.Statement())
			fixture.Must(c.t, c.Keep(m))
			return m
		}
	}
}

func (c *chain) prune(height uint64) {
	pruner, err := c.Prune(height)
	for done := false; err == nil && !done; {
		done, err = pruner.Advance()
	}
	fixture.Must(c.t, err)
}

func (c *chain) adoptFrom(source *chain) {
	for height := c.Committed().Height + 1; height <= source.Committed().Height; height++ {
		block, _, err := source.Block(height)
		fixture.Must(c.t, err)
		_, err = c.Adopt(block)
		fixture.Must(c.t, err)
	}
}

// failing is a store that loses power after some writes.
type failing struct {
	*store.Memory
	left int
}

func (f *failing) Apply(height uint64, writes []store.Write, copies ...store.Copy) error {
	f.left--
	if f.left < 0 {
		return errors.New("power loss")
	}
	return f.Memory.Apply(height, writes, copies...)
}

func TestSnapshotCarriesStateRecordsAndEpoch(t *testing.T) {
	source, stale := newChain(t, kv.App{}), newChain(t, kv.App{})
	source.commit(source.signed("A", 0, source.encode(kv.Put("gone", nil))))
	stale.adoptFrom(source)
	source.now += 1000 // the first record has expired
	source.addShop()
	once := source.do(kv.Delete("gone"), kv.Add("n", 1))
	source.commit(once)
	for i := range 5 {
		source.commit(source.do(kv.Put(fmt.Sprint("big", i), bytes.Repeat([]byte{byte(i)}, 300<<10))))
	}
	pruned := newChain(t, kv.App{})
	pruned.adoptFrom(source)
	pruned.prune(4)
	m := source.snapshot(func() { source.commit(source.do(kv.Add("n", 100))) })
	if other := pruned.snapshot(func() {}); other.Statement() != m.Statement() || len(m.Chunks) < 3 {
		t.Fatalf("a pruned ledger gives another snapshot, or it has only %d chunks", len(m.Chunks))
	}
	fixture.Must(t, pruned.audit())
	if _, found, _ := pruned.Block(4); found {
		t.Error("a pruned block is still there")
	}

	// The restore is cut short at each of its writes in turn.
	disk := &failing{Memory: stale.store}
	for budget := 0; stale.Committed().Height < m.Header.Height; budget++ {
		lineage := ledger.NewLineage(stale.epoch)
		fixture.Must(t, lineage.Extend(source.lineage.Handover(0)))
		fixture.Must(t, m.Verify(lineage))
		disk.left = budget
		l, err := ledger.Open(disk, lineage, kv.App{})
		if err != nil {
			continue
		}
		for i := range m.Chunks {
			data, _ := source.Chunk(m.Header.Height, i)
			if !errors.Is(l.AddChunk(m, i, data[1:]), ledger.ErrBadChunk) {
				t.Fatal("a changed chunk is accepted")
			}
			err = errors.Join(err, l.AddChunk(m, i, data))
		}
		stale.Ledger = l
		if err == nil {
			_ = l.Restore(m)
		}
	}
	disk.left = 1 << 20
	stale.adoptFrom(source)
	stale.now = source.now
	stale.expectFates(stale.commit(once), ledger.Repeated)
	if _, found := stale.State().Get("gone"); found || stale.Epoch().Number != 1 {
		t.Errorf("a deleted key is found: %v; the epoch is %d", found, stale.Epoch().Number)
	}
	fixture.Must(t, stale.audit())
}

func FuzzHandover(f *testing.F) {
	c := newChain(f, kv.App{})
	c.addShop()
	f.Add(c.lineage.Handover(0))
	f.Fuzz(func(t *testing.T, data []byte) {
		lineage := ledger.NewLineage(c.epoch)
		if lineage.Extend(data) == nil && !slices.Equal(lineage.Latest().Members, c.Epoch().Members) {
			t.Error("other members are accepted")
		}
	})
}

func TestHandoverFailsWithAnyByteChanged(t *testing.T) {
	c := newChain(t, kv.App{})
	c.addShop()
	for i := range c.lineage.Handover(0) {
		changed := c.lineage.Handover(0)
		changed[i] ^= 1
		if ledger.NewLineage(c.epoch).Extend(changed) == nil {
			t.Errorf("byte %d does not matter", i)
		}
	}
}

func FuzzBackup(f *testing.F) {
	var whole bytes.Buffer
	fixture.Must(f, ledger.WriteBackup(&whole, []byte("genesis"), sampleChain(f).store))
	f.Add(whole.Bytes())
	f.Add(whole.Bytes()[:whole.Len()-1])
	f.Fuzz(func(t *testing.T, data []byte) {
		_, err := ledger.ReadBackup(bytes.NewReader(data), func(store.Write) error { return nil })
		if bytes.HasPrefix(whole.Bytes(), data) && (err == nil) != (len(data) == whole.Len()) {
			t.Errorf("%d of %d bytes give error %v", len(data), whole.Len(), err)
		}
	})
}
