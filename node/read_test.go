package node_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/membership/fixture"
)

// requireNoNewBlock runs reads on an idle network.
func (c *cluster) requireNoNewBlock(db *client.Client, reads func()) {
	before, err := db.Height(c.t.Context())
	fixture.Must(c.t, err)
	reads()
	if receipt, err := db.Submit(c.t.Context(), nil); err != nil || receipt.Height() != before+1 {
		c.t.Errorf("the reads after block %d were followed by %v, %v", before, receipt.Height(), err)
	}
}

func TestReadsAddNoBlock(t *testing.T) {
	c := newCluster(t, 4)
	db, ctx := c.client(1), t.Context()
	_, err := db.Put(ctx, "k", []byte("one"))
	fixture.Must(t, err)
	read := func() {
		item, err := db.Read(ctx, "k")
		fixture.Must(t, err)
		outcome, height, err := db.ReadTxn(ctx, client.Txn{If: []client.Condition{client.Exists("k", false)}, Else: []client.Op{client.Get("k")}})
		fixture.Must(t, err)
		page, err := db.Scan(ctx, client.Query{})
		fixture.Must(t, err)
		history, err := db.History(ctx, "k", 0, 0)
		fixture.Must(t, err)
		if string(item.Value) != "one" || outcome.Succeeded || height == 0 || len(page.Items) != 1 || len(history.Items) != 1 {
			t.Errorf("read %v, %v at block %d, %v and %v", item, outcome, height, page, history)
		}
		if _, err := db.Read(ctx, "missing"); !errors.Is(err, client.ErrNotFound) {
			t.Errorf("a missing key gives %v", err)
		}
		c.call(2, "GET", "/v1/kv/k", "").expect(200, "one")
		c.call(2, "GET", "/v1/kv?hold=true", "").expect(200, `"one"`)
		c.call(2, "GET", "/v1/history/k", "").expect(200, `"one"`)
		c.call(2, "POST", "/v1/txn", `{"then": [{"op": "get", "key": "k"}]}`).expect(200, `"one"`)
	}
	c.requireNoNewBlock(db, read)
	c.stop(3)
	c.requireNoNewBlock(db, read)
}

func TestAReadTxnMayNotWrite(t *testing.T) {
	db := newCluster(t, 1).client(0)
	_, _, err := db.ReadTxn(t.Context(), client.Txn{Else: []client.Op{client.Delete("k")}})
	if !strings.Contains(fmt.Sprint(err), "pass it to Txn") {
		t.Errorf("got %v", err)
	}
}

// One writer keeps two keys equal, and raises them.
func TestConcurrentReadsAreFreshAndAtomic(t *testing.T) {
	c := newCluster(t, 4)
	writer, reader, ctx := c.client(0), c.client(1), t.Context()
	var finished atomic.Int64
	var readers sync.WaitGroup
	const writes = 100
	for i := range 8 {
		readers.Go(func() {
			for floor := int64(0); floor < writes && !t.Failed(); {
				floor = finished.Load()
				a, b := c.readPair(reader, i%2 == 0)
				if a != b || a < floor {
					t.Errorf("read %d and %d after write %d", a, b, floor)
				}
			}
		})
	}
	for range writes {
		_, _, err := writer.Txn(ctx, client.Txn{Then: []client.Op{client.Add("a", 1), client.Add("b", 1)}})
		if err != nil {
			t.Error(err)
		}
		finished.Add(1)
	}
	readers.Wait()
}

func (c *cluster) readPair(db *client.Client, overHTTP bool) (a, b int64) {
	var answer struct{ Results []struct{ Value string } }
	var data []byte
	if overHTTP {
		data = []byte(c.call(2, "POST", "/v1/txn", `{"then": [{"op": "get", "key": "a"}, {"op": "get", "key": "b"}]}`).body)
	} else {
		outcome, _, err := db.ReadTxn(c.t.Context(), client.Txn{Then: []client.Op{client.Get("a"), client.Get("b")}})
		if err != nil {
			c.t.Error(err)
		}
		data, _ = json.Marshal(outcome)
	}
	if err := json.Unmarshal(data, &answer); err != nil || len(answer.Results) != 2 {
		c.t.Errorf("got %s", data)
		return 0, 0
	}
	a, _ = strconv.ParseInt(answer.Results[0].Value, 10, 64) // a missing key counts as zero
	b, _ = strconv.ParseInt(answer.Results[1].Value, 10, 64)
	return a, b
}

func TestPackedReadsOfLargeValuesAddNoBlock(t *testing.T) {
	c := newCluster(t, 1)
	db := c.client(0)
	_, err := db.Put(t.Context(), "k", make([]byte, 1<<20))
	fixture.Must(t, err)
	c.requireNoNewBlock(db, func() {
		var readers sync.WaitGroup
		for range 16 {
			readers.Go(func() {
				if item, err := db.Read(t.Context(), "k"); err != nil || len(item.Value) != 1<<20 {
					t.Errorf("read %d bytes: %v", len(item.Value), err)
				}
			})
		}
		readers.Wait()
	})
}

func TestHeldPagesShowOneMoment(t *testing.T) {
	c := newCluster(t, 4)
	db, ctx := c.client(0), t.Context()
	write := func(ops ...client.Op) {
		_, _, err := db.Txn(ctx, client.Txn{Then: ops})
		fixture.Must(t, err)
	}
	write(client.Put("a", []byte("old")), client.Put("b", []byte("old")), client.Put("c", []byte("old")))
	held, err := db.Hold(ctx)
	fixture.Must(t, err)
	defer held.Close()
	height := c.call(1, "GET", "/v1/kv?hold=true&limit=1", "").expect(200, `"next":"b"`).fields().Height

	write(client.Put("b", []byte("new")), client.Delete("c"), client.Put("d", []byte("new")))
	c.stop(3)
	page, err := held.Scan(ctx, client.Query{Start: "b"})
	fixture.Must(t, err)
	if len(page.Items) != 2 || string(page.Items[0].Value) != "old" || page.Items[1].Key != "c" {
		t.Errorf("the held state has %v", page.Items)
	}
	if body := c.call(1, "GET", fmt.Sprint("/v1/kv?start=b&height=", height), "").expect(200, `"key":"c"`).body; strings.Contains(body, "new") {
		t.Errorf("the held state has %s", body)
	}
	c.call(1, "GET", "/v1/kv?height=999", "").expect(410, "beyond_the_ledger")
}

func TestAnAccountHoldsABoundedNumberOfStates(t *testing.T) {
	c := newCluster(t, 1)
	db, ctx := c.client(0), t.Context()
	var last *client.Held
	for range 4 {
		held, err := db.Hold(ctx)
		fixture.Must(t, err)
		last = held
	}
	if _, err := db.Hold(ctx); !errors.Is(err, client.ErrNotHeld) {
		t.Errorf("a fifth gives %v", err)
	}
	if height, err := db.Height(ctx); height != last.Height() || err != nil {
		t.Errorf("the failed hold has taken the ledger from block %d to %d, with %v", last.Height(), height, err)
	}
	last.Close()
	if _, err := last.Scan(ctx, client.Query{}); !errors.Is(err, client.ErrNotHeld) {
		t.Errorf("a closed one gives %v", err)
	}
	_, err := db.Hold(ctx)
	fixture.Must(t, err)
}
