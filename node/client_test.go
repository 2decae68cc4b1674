package node_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/p2p"
	"github.com/quorate-net/quorate/p2p/dial"
)

var increment = client.Txn{Then: []client.Op{client.Add("n", 1)}}

func TestClientFailsOverAndCountsEachCallOnce(t *testing.T) {
	const callers, each = 20, 15
	c := newCluster(t, 4)
	db := c.client(1)
	sums := make(chan string, callers*each)
	var running sync.WaitGroup
	for range callers {
		running.Go(func() {
			for range each {
				outcome, _, err := db.Txn(t.Context(), increment)
				if err != nil {
					t.Error(err)
					outcome.Results = make([]client.OpResult, 1)
				}
				sums <- string(outcome.Results[0].Value)
			}
		})
	}
	seen := map[string]bool{}
	for i := range callers * each {
		seen[<-sums] = true
		if i == callers {
			c.stop(0)
		}
	}
	running.Wait()
	item, _, err := db.Get(t.Context(), "n")
	if want := strconv.Itoa(callers * each); err != nil || string(item.Value) != want || len(seen) != callers*each {
		t.Errorf("n is %s after %d different sums, want %s; error %v", item.Value, len(seen), want, err)
	}
	if history, err := db.History(t.Context(), "n", 0, 0); err != nil || len(history.Items) != callers*each {
		t.Errorf("the history has %d items; error %v", len(history.Items), err)
	}
}

func TestClientErrors(t *testing.T) {
	c := newCluster(t, 2)
	db := c.client(0)
	if _, receipt, err := db.Get(t.Context(), "none"); !errors.Is(err, client.ErrNotFound) || receipt == nil {
		t.Errorf("a missing key: %v", err)
	}
	if _, err := db.Put(t.Context(), "k", make([]byte, kv.MaxValue+1)); !errors.Is(err, client.ErrLimit) {
		t.Errorf("a large value: %v", err)
	}
	_, _, err := db.Txn(t.Context(), client.Txn{Then: []client.Op{client.Put("k", []byte("x")), client.Add("k", 1)}})
	if failure, ok := errors.AsType[*client.Failure](err); !ok || failure.Key != "k" {
		t.Errorf("adding to text: %v", err)
	}
	c.stop(1)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err = db.Put(ctx, "k", nil)
	if unknown, ok := errors.AsType[*client.UnknownOutcomeError](err); !ok || len(unknown.Request) != 64 {
		t.Errorf("without a quorum: %v", err)
	}
	fixture.Must(t, db.Close())
	if _, err := db.Put(t.Context(), "k", nil); !errors.Is(err, client.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestReceiptFailsWithAnyByteChanged(t *testing.T) {
	c := newCluster(t, 4)
	_, receipt, err := c.client(0).Txn(t.Context(), client.Txn{
		If: []client.Condition{client.Less("n", 1)}, Then: []client.Op{client.Put("k", []byte("<é>")), client.Put("b", []byte{255}), client.Get("k")},
	})
	fixture.Must(t, err)
	genesis, err := os.ReadFile(c.homes[0].Path(home.GenesisFile))
	fixture.Must(t, err)
	data, err := receipt.MarshalJSON()
	fixture.Must(t, err)
	escaped, err := json.Marshal(receipt)
	fixture.Must(t, err)
	for _, form := range [][]byte{data, escaped} {
		if verified, err := client.Verify(form, genesis); err != nil || verified.Block() != receipt.Block() {
			t.Fatalf("%s does not verify: %v", form, err)
		}
	}
	var compact bytes.Buffer
	fixture.Must(t, json.Compact(&compact, data))
	for i := range compact.Bytes() {
		for _, flip := range []byte{1, 2, 0x20} {
			changed := bytes.Clone(compact.Bytes())
			changed[i] ^= flip
			if _, err := client.Verify(changed, genesis); err == nil {
				t.Errorf("still valid with byte %d changed: %s", i, changed[max(0, i-20):i+1])
			}
		}
	}
	if _, err := client.Verify(data, bytes.Replace(genesis, []byte("fixture"), []byte("another"), 1)); err == nil {
		t.Error("it verifies against another genesis")
	}
}

func (c *cluster) login(i int, id request.Session) *dial.Session {
	dialer, err := dial.New(dial.Identity{
		Account: fixture.Key("account", fixture.Client), Session: id,
		Lineage: ledger.NewLineage(c.genesis.FirstEpoch(new(sig.Checker))), Learn: func([]byte) {},
	})
	fixture.Must(c.t, err)
	c.t.Cleanup(func() { _ = dialer.Close() })
	addr, err := p2p.ParsePeer(c.nodes[i].Addrs()[0])
	fixture.Must(c.t, err)
	session, err := dialer.Dial(c.t.Context(), addr)
	fixture.Must(c.t, err)
	return session
}

// A session that the node had lost track of would outlive its account.
func TestSecondLoginEndsTheFirst(t *testing.T) {
	c := newCluster(t, 1)
	first, ended := c.login(0, request.Session{1}), make(chan error, 1)
	go func() { ended <- first.Receive(func([]byte) error { return nil }) }()
	c.login(0, request.Session{1})
	fixture.Await(t, func() error {
		if len(ended) == 0 {
			return errors.New("the first session is still open")
		}
		return nil
	})
}

// submitRaw sends one signed request to a node until it answers.
func (c *cluster) submitRaw(i int, req *request.Request) rpc.Answer {
	session := c.login(i, req.Nonce.Session())
	defer session.Close()
	answers := make(chan rpc.Answer, 1)
	go session.Receive(func(frame []byte) error { //nolint:errcheck // it ends at the first answer
		m, _ := rpc.Decode(frame)
		answer, _ := m.(rpc.Answer)
		answers <- answer
		return context.Canceled
	})
	fixture.Await(c.t, func() error {
		session.Send(codec.Encode(rpc.Submit{Request: req}))
		if len(answers) == 0 {
			return errors.New("no answer")
		}
		return nil
	})
	return <-answers
}

func TestResubmissionGivesTheFirstResult(t *testing.T) {
	c := newCluster(t, 4)
	txn, err := kv.Encode(increment)
	fixture.Must(t, err)
	req := fixture.Request(t, c.genesis.ID(), 1, time.Now().Add(request.Lifetime).UnixMilli(), txn)
	first := c.submitRaw(2, req).Outcome
	db := c.client(0)
	var flood sync.WaitGroup
	for i := range 500 {
		flood.Go(func() { _, _ = db.Put(t.Context(), fmt.Sprint(i), nil) })
	}
	flood.Wait()
	for range 2 {
		for i := range c.nodes {
			if again := c.submitRaw(i, req).Outcome; !bytes.Equal(codec.Encode(again), codec.Encode(first)) {
				t.Errorf("node %d answers from block %d, not %d", i, again.Header.Height, first.Header.Height)
			}
			c.stop(i)
			c.start(i)
		}
	}
	if got := c.call(0, "GET", "/v1/kv/n", "").expect(200).body; got != "1" {
		t.Errorf("n is %s", got)
	}
}
