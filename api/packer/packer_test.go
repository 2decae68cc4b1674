package packer

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
)

// echo gives each transaction back as its result. "greedy" only fits alone.
type echo struct{ *request.Request }

func (e echo) Result(i int) ledger.Result {
	if string(e.Txns[i]) == "greedy" && len(e.Txns) > 1 {
		return ledger.Result{Code: ledger.CodeTooLarge}
	}
	return ledger.Result{Data: e.Txns[i]}
}

const roundTrip = time.Millisecond

func newEcho(requests *atomic.Int32) *Packer[echo] { return newEchoAfter(roundTrip, requests) }

func newEchoAfter(delay time.Duration, requests *atomic.Int32) *Packer[echo] {
	return New(sig.Hash{}, sig.Seed{}.Key(), time.Now, func(ctx context.Context, req *request.Request) (echo, error) {
		requests.Add(1)
		select {
		case <-time.After(delay):
			return echo{req}, nil
		case <-ctx.Done():
			return echo{}, ctx.Err()
		}
	})
}

// These tests run on virtual time.

func TestLoneCallWaitsForNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		if _, err := newEcho(new(atomic.Int32)).Do(t.Context(), []byte("x")); err != nil || time.Since(began) != roundTrip {
			t.Errorf("took %v, error %v", time.Since(began), err)
		}
	})
}

func TestConcurrentCallsShareARequestAndGetTheirOwnResults(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var requests atomic.Int32
		var callers sync.WaitGroup
		p := newEcho(&requests)
		for i := range 500 {
			txn := map[int]string{100: "greedy", 200: "", 300: ""}[i]
			if i%100 != 0 {
				txn = fmt.Sprint(i)
			}
			callers.Go(func() {
				call, err := p.Do(t.Context(), []byte(txn))
				if err != nil || call.Request != call.Reply.ID || string(call.Reply.Result(call.Index).Data) != txn {
					t.Errorf("call %d got another's result, or %v", i, err)
				}
			})
			synctest.Wait()
		}
		callers.Wait()
		if requests.Load() != 3 {
			t.Errorf("500 calls took %d requests", requests.Load())
		}
	})
}

func TestCancelledCallStillNamesItsRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), roundTrip/2)
		defer cancel()
		call, err := newEcho(new(atomic.Int32)).Do(ctx, []byte("x"))
		if !errors.Is(err, context.DeadlineExceeded) || call.Request == (sig.Hash{}) {
			t.Errorf("got %v, %v", call.Request, err)
		}
	})
}

func TestCallersThatKeepCallingEndUpInOneRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const calls = 50
		var requests atomic.Int32
		var callers sync.WaitGroup
		p := newEcho(&requests)
		for range 16 {
			callers.Go(func() {
				for range calls {
					_, _ = p.Do(t.Context(), []byte("x"))
				}
			})
		}
		callers.Wait()
		if requests.Load() > calls+2 {
			t.Errorf("%d calls of each caller took %d requests", calls, requests.Load())
		}
	})
}

// slowRound is longer than maxWait, as a round is under load.
const slowRound = 15 * time.Millisecond

func TestPatientPackerGathersCallersThatComeBackSlowly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const calls = 50
		var requests atomic.Int32
		var callers sync.WaitGroup
		p := newEchoAfter(slowRound, &requests)
		p.BePatient()
		for i := range 250 {
			callers.Go(func() {
				for range calls {
					// The last is back after 30 ms, which is more than mostPatience.
					time.Sleep(time.Duration(i) * 120 * time.Microsecond)
					_, _ = p.Do(t.Context(), []byte("x"))
				}
			})
		}
		callers.Wait()
		if requests.Load() > calls+2 {
			t.Errorf("%d calls of each caller took %d requests", calls, requests.Load())
		}
	})
}

func TestPatientPackerKeepsNoLoneCallerWaiting(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const calls = 10
		p, began := newEchoAfter(slowRound, new(atomic.Int32)), time.Now()
		p.BePatient()
		for range calls {
			_, _ = p.Do(t.Context(), []byte("x"))
		}
		if took := time.Since(began); took != calls*slowRound {
			t.Errorf("%d calls took %v", calls, took)
		}
	})
}
