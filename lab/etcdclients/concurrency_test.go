package etcdclients

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
)

// worker does one kind of step over and over, and counts those that succeed.
type worker struct {
	name string
	step func(ctx context.Context, c *clientv3.Client) error
	done atomic.Int64
}

// exclusive fails the test if two are inside at once. Sessions outlast the faults, so no lease ends under a holder.
type exclusive struct {
	t      *testing.T
	inside atomic.Int32
}

func (e *exclusive) do(work func() error) error {
	if e.inside.Add(1) != 1 {
		e.t.Error("two hold it at once")
	}
	defer e.inside.Add(-1)
	return work()
}

// withSession revokes the session's lease afterwards, so that a step which fails half-way holds nobody up.
func withSession(ctx context.Context, c *clientv3.Client, step func(*concurrency.Session) error) error {
	// A grant whose answer is lost leaves a lease without keys.
	session, err := concurrency.NewSession(c, concurrency.WithTTL(600), concurrency.WithContext(ctx))
	if err != nil {
		return err
	}
	defer func() {
		session.Orphan()
		for c.Ctx().Err() == nil {
			if _, err := c.Revoke(c.Ctx(), session.Lease()); err == nil || errors.Is(err, rpctypes.ErrLeaseNotFound) {
				return
			}
		}
	}()
	return step(session)
}

func locker(t *testing.T) *worker {
	door, lastToken := &exclusive{t: t}, new(atomic.Int64)
	return &worker{name: "mutex", step: func(ctx context.Context, c *clientv3.Client) error {
		return withSession(ctx, c, func(session *concurrency.Session) error {
			mutex := concurrency.NewMutex(session, "door")
			if err := mutex.Lock(ctx); err != nil {
				return err
			}
			return door.do(func() error {
				own, err := c.Get(ctx, mutex.Key())
				if err == nil && (own.Count != 1 || lastToken.Swap(own.Kvs[0].CreateRevision) >= own.Kvs[0].CreateRevision) {
					t.Errorf("the lock was taken out of turn, by %v", own.Kvs)
				}
				return err
			})
		})
	}}
}

func candidate(t *testing.T) *worker {
	chair := &exclusive{t: t}
	return &worker{name: "election", step: func(ctx context.Context, c *clientv3.Client) error {
		return withSession(ctx, c, func(session *concurrency.Session) error {
			election, name := concurrency.NewElection(session, "chair"), fmt.Sprint(session.Lease())
			if err := election.Campaign(ctx, name); err != nil {
				return err
			}
			return chair.do(func() error {
				leader, err := election.Leader(ctx)
				if err == nil && string(leader.Kvs[0].Value) != name {
					t.Errorf("%s has won, and the leader is %s", name, leader.Kvs[0].Value)
				}
				return err
			})
		})
	}}
}

const accounts = 4

// banker moves money between accounts that start at zero, and sees that they add up to zero.
func banker(t *testing.T) *worker {
	return &worker{name: "STM", step: func(ctx context.Context, c *clientv3.Client) error {
		from, to := rand.IntN(accounts), rand.IntN(accounts)
		_, err := concurrency.NewSTM(c, func(stm concurrency.STM) error {
			var balances [accounts]int
			sum := 0
			for i := range balances {
				balances[i], _ = strconv.Atoi(stm.Get(fmt.Sprint("bank/", i)))
				sum += balances[i]
			}
			if sum != 0 {
				t.Errorf("the balances are %v", balances)
			}
			balances[from] -= 7
			balances[to] += 7
			for _, i := range []int{from, to} {
				stm.Put(fmt.Sprint("bank/", i), fmt.Sprint(balances[i]))
			}
			return nil
		}, concurrency.WithAbortContext(ctx))
		return err
	}}
}

// access is a read, a put, or a put if the key has a value. Each value is put only once.
type access struct {
	key, put string
	expect   *string
}

type answer struct {
	value            string
	swapped, unknown bool
}

var registers = porcupine.Model{
	Partition: func(history []porcupine.Operation) (parts [][]porcupine.Operation) {
		byKey := map[string][]porcupine.Operation{}
		for _, op := range history {
			byKey[op.Input.(access).key] = append(byKey[op.Input.(access).key], op)
		}
		return slices.Collect(maps.Values(byKey))
	},
	Init: func() any { return "" },
	Step: func(state, input, output any) (bool, any) {
		in, out := input.(access), output.(answer)
		if in.put == "" {
			return out.value == state, state
		}
		holds := in.expect == nil || *in.expect == state
		if holds {
			state = in.put
		}
		return out.unknown || out.swapped == holds, state
	},
}

type history struct {
	began      time.Time
	mu         sync.Mutex
	operations []porcupine.Operation
	// revision is the highest that any finished call has given.
	revision int64
	values   atomic.Int64
}

func (h *history) call(ctx context.Context, t *testing.T, c *clientv3.Client, in access) (out answer, err error) {
	h.mu.Lock()
	op, least := porcupine.Operation{Input: in, Call: int64(time.Since(h.began))}, h.revision
	h.mu.Unlock()
	out, revision, err := perform(ctx, c, in)
	if err != nil && in.put == "" {
		return out, err
	}
	op.Return = int64(time.Since(h.began))
	if err != nil {
		op.Return, out.unknown = math.MaxInt64, true
	} else if revision < least {
		t.Errorf("a call gives revision %d after one gave %d", revision, least)
	}
	op.Output = out
	h.mu.Lock()
	defer h.mu.Unlock()
	h.operations, h.revision = append(h.operations, op), max(h.revision, revision)
	return out, err
}

func perform(ctx context.Context, c *clientv3.Client, in access) (out answer, revision int64, err error) {
	if in.put == "" {
		got, err := c.Get(ctx, in.key)
		if err != nil {
			return out, 0, err
		}
		if got.Count > 0 {
			out.value = string(got.Kvs[0].Value)
		}
		return out, got.Header.Revision, nil
	}
	txn := c.Txn(ctx)
	if in.expect != nil {
		txn = txn.If(clientv3.Compare(clientv3.Value(in.key), "=", *in.expect))
	}
	done, err := txn.Then(clientv3.OpPut(in.key, in.put)).Commit()
	if err != nil {
		return out, 0, err
	}
	return answer{swapped: done.Succeeded}, done.Header.Revision, nil
}

func (h *history) worker(t *testing.T) *worker {
	return &worker{name: "registers", step: func(ctx context.Context, c *clientv3.Client) error {
		key := fmt.Sprint("register/", rand.IntN(3))
		read, err := h.call(ctx, t, c, access{key: key})
		if err != nil {
			return err
		}
		write := access{key: key, put: fmt.Sprint(h.values.Add(1))}
		if read.value != "" && rand.IntN(3) > 0 {
			write.expect = &read.value
		}
		_, err = h.call(ctx, t, c, write)
		return err
	}}
}

// follow requires every revision in turn, as each is some write to some key.
func follow(ctx context.Context, t *testing.T, c *clientv3.Client, reached *atomic.Int64) {
	reached.Store(1)
	for response := range c.Watch(ctx, "", clientv3.WithPrefix(), clientv3.WithRev(2), clientv3.WithPrevKV()) {
		previousResponse := reached.Load()
		for _, event := range response.Events {
			revision := event.Kv.ModRevision
			if revision <= previousResponse || revision > reached.Swap(revision)+1 || !event.IsCreate() && event.PrevKv == nil {
				t.Errorf("after revision %d the watch gives %v", previousResponse, event)
			}
		}
	}
}

func TestRecipesStayCorrectWhileValidatorsAndGatewaysAreKilled(t *testing.T) {
	t.Parallel()
	protocols, faults := []string{"poe", "rcc"}, 3
	if *thorough {
		protocols, faults = []string{"poe", "pbft", "poe-linear", "rcc", "pvp"}, 6
	}
	for _, protocol := range protocols {
		t.Run(protocol, func(t *testing.T) { runRecipes(t, newNetwork(t, "--protocol", protocol), faults) })
	}
}

func runRecipes(t *testing.T, n *network, faults int) {
	endpoints := []string{freeAddress(t), freeAddress(t)}
	homes := []string{n.Client, n.Nodes[3].Home}
	kills := []func(){n.gateway(endpoints[0], homes[0]), n.gateway(endpoints[1], homes[1])}
	h := &history{began: time.Now()}
	workers := []*worker{locker(t), candidate(t), banker(t), h.worker(t)}

	var reached atomic.Int64
	var running, watching sync.WaitGroup
	ctx, stop := context.WithCancel(t.Context())
	defer running.Wait()
	defer stop()
	t.Cleanup(watching.Wait)
	watcher := connect(t, endpoints...)
	watching.Go(func() { follow(t.Context(), t, watcher, &reached) })
	for _, w := range slices.Repeat(workers, 3) {
		c := connect(t, endpoints...)
		running.Go(func() {
			for ctx.Err() == nil {
				if w.step(ctx, c) == nil {
					w.done.Add(1)
				}
			}
		})
	}
	for fault := range faults {
		awaitProgress(t, workers)
		victim, gateway := n.primary(), fault%2
		n.quorate("testnet", "kill", victim)
		kills[gateway]()
		awaitProgress(t, workers)
		n.quorate("testnet", "start", victim)
		kills[gateway] = n.gateway(endpoints[gateway], homes[gateway])
	}
	awaitProgress(t, workers)
	stop()
	running.Wait()
	await(t, func() error {
		if reached.Load() < h.revision {
			return fmt.Errorf("the watch is at revision %d of %d", reached.Load(), h.revision)
		}
		return nil
	})
	if verdict := porcupine.CheckOperationsTimeout(registers, h.operations, 2*time.Minute); verdict != porcupine.Ok {
		t.Errorf("the history of %d calls is %s", len(h.operations), verdict)
	}
}

func awaitProgress(t *testing.T, workers []*worker) {
	for _, w := range workers {
		wanted := w.done.Load() + 5
		await(t, func() error {
			if w.done.Load() < wanted {
				return fmt.Errorf("the %s is stuck", w.name)
			}
			return nil
		})
	}
}
