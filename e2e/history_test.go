package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/membership/fixture"
)

// operation is a get, put, add or swap on a key that holds a number. A missing
// key is 0. Its output is what a get or add gave, or 1 if a swap took place.
type operation struct {
	kind, key  string
	value, old int64
}

var register = porcupine.Model{
	Partition: func(history []porcupine.Operation) (parts [][]porcupine.Operation) {
		byKey := map[string][]porcupine.Operation{}
		for _, op := range history {
			in, _ := op.Input.(operation)
			byKey[in.key] = append(byKey[in.key], op)
		}
		for _, part := range byKey {
			parts = append(parts, part)
		}
		return parts
	},
	Init: func() any { return int64(0) },
	Step: func(state, input, output any) (bool, any) {
		held, _ := state.(int64)
		switch op, _ := input.(operation); {
		case op.kind == "get":
			return output == held, held
		case op.kind == "put":
			return true, op.value
		case op.kind == "add":
			return output == held+op.value, held + op.value
		case held == op.old:
			return output == int64(1), op.value
		}
		return output == int64(0), held
	},
}

func TestCheckerRefusesAStaleRead(t *testing.T) {
	for read, want := range []bool{false, true} {
		history := []porcupine.Operation{
			{Input: operation{kind: "put", value: 1}, Call: 0, Output: int64(0), Return: 1},
			{Input: operation{kind: "get"}, Call: 2, Output: int64(read), Return: 3},
		}
		if porcupine.CheckOperations(register, history) != want {
			t.Errorf("reading %d: linearizable is not %v", read, want)
		}
	}
}

func (op operation) txn() client.Txn {
	put := []client.Op{client.Put(op.key, strconv.AppendInt(nil, op.value, 10))}
	switch op.kind {
	case "get":
		return client.Txn{Then: []client.Op{client.Get(op.key)}}
	case "put":
		return client.Txn{Then: put}
	case "add":
		return client.Txn{Then: []client.Op{client.Add(op.key, op.value)}}
	}
	return client.Txn{If: []client.Condition{client.Greater(op.key, op.old-1), client.Less(op.key, op.old+1)}, Then: put}
}

func (op operation) output(succeeded bool, value string) int64 {
	if op.kind == "swap" && succeeded {
		return 1
	}
	n, _ := strconv.ParseInt(value, 10, 64)
	return n
}

// history records what concurrent callers saw. Every call is retried under one
// id until it is answered, so no outcome is unknown.
type history struct {
	*cluster
	db      *client.Client
	began   time.Time
	callers sync.WaitGroup

	mu  sync.Mutex
	ops []porcupine.Operation
}

// opsPerKeySet keeps each key's history short enough to check.
const opsPerKeySet = 2000

func startHistory(running context.Context, c *cluster) *history {
	h := &history{cluster: c, db: c.nodes[0].client(), began: time.Now()}
	c.t.Cleanup(h.callers.Wait)
	ways := []func(operation) (int64, error){h.viaClient, h.viaClient, h.viaClient, h.viaClient}
	for _, p := range c.nodes {
		ways = append(ways, p.viaHTTP, p.viaHTTP)
	}
	for i, way := range ways {
		h.callers.Go(func() {
			rng, seen := rand.New(rand.NewPCG(*chaosSeed, uint64(i))), map[string]int64{}
			for running.Err() == nil {
				op := operation{key: fmt.Sprintf("chaos/%d/%d", h.count()/opsPerKeySet, rng.IntN(4)), value: 1 + rng.Int64N(1<<40)}
				op.kind, op.old = []string{"get", "get", "put", "add", "swap"}[rng.IntN(5)], seen[op.key]
				if out := h.record(way, op); op.kind == "get" {
					seen[op.key] = out
				}
			}
		})
	}
	return h
}

func (h *history) record(way func(operation) (int64, error), op operation) int64 {
	call := time.Since(h.began)
	out, err := way(op)
	if err != nil && h.t.Context().Err() == nil {
		h.t.Errorf("%+v: %v", op, err)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ops = append(h.ops, porcupine.Operation{Input: op, Call: int64(call), Output: out, Return: int64(time.Since(h.began))})
	return out
}

func (h *history) viaClient(op operation) (int64, error) {
	outcome, _, err := h.db.Txn(h.t.Context(), op.txn())
	if err != nil || len(outcome.Results) == 0 {
		return 0, err
	}
	return op.output(outcome.Succeeded, string(outcome.Results[0].Value)), nil
}

func (p *process) viaHTTP(op operation) (int64, error) {
	ctx, cancel := context.WithTimeout(p.t.Context(), 3*time.Minute)
	defer cancel()
	method, path, body, key := http.MethodGet, "/v1/kv/"+op.key, []byte(nil), ""
	if op.kind != "get" {
		method, path, key = http.MethodPost, "/v1/txn", fmt.Sprint(rand.Uint64())
		body, _ = json.Marshal(op.txn())
	}
	status, answer, err := p.call(ctx, method, path, string(body), key)
	for ; err != nil && ctx.Err() == nil; status, answer, err = p.call(ctx, method, path, string(body), key) {
		time.Sleep(50 * time.Millisecond)
	}
	if err != nil || op.kind == "get" {
		return op.output(true, answer), err
	}
	var outcome struct {
		Succeeded bool
		Results   []struct{ Value string }
	}
	if json.Unmarshal([]byte(answer), &outcome) != nil || status != http.StatusOK {
		return 0, errors.New(answer)
	}
	if !outcome.Succeeded {
		return 0, nil
	}
	return op.output(true, outcome.Results[0].Value), nil
}

func (h *history) count() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.ops)
}

func (h *history) awaitMore(n int) {
	want := h.count() + n
	fixture.Await(h.t, func() error {
		if h.count() < want {
			return errors.New("calls have stalled")
		}
		return nil
	})
}

// check requires a linearizable history, and one stored version for each
// acknowledged write, even one that was overwritten unread.
func (h *history) check() {
	h.callers.Wait()
	writes := map[string]int{}
	for _, recorded := range h.ops {
		if op, _ := recorded.Input.(operation); op.kind == "put" || op.kind == "add" || op.kind == "swap" && recorded.Output == int64(1) {
			writes[op.key]++
		}
	}
	for key, want := range writes {
		h.record(h.viaClient, operation{kind: "get", key: key})
		stored, err := h.db.History(h.t.Context(), key, 0, 10_000)
		if err != nil || len(stored.Items) != want {
			h.t.Errorf("%s has %d versions for %d acknowledged writes; error %v", key, len(stored.Items), want, err)
		}
	}
	if result := porcupine.CheckOperationsTimeout(register, h.ops, 2*time.Minute); result != porcupine.Ok {
		h.t.Errorf("the history of %d calls is not shown linearizable: %s", len(h.ops), result)
	}
	h.t.Logf("%d calls on %d keys", len(h.ops), len(writes))
}
