package e2e

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/membership/fixture"
)

// load writes through the Go client without pause. Each transaction puts a key
// of its own and adds 1 to a counter, so a loss or a repeat shows.
type load struct {
	t       *testing.T
	db      *client.Client
	stop    context.CancelFunc
	callers sync.WaitGroup

	mu           sync.Mutex
	acknowledged []string
	last         time.Time
	// longestPause depends on the machine, so only the upgrade's generous bound is asserted.
	longestPause time.Duration
}

func startLoad(t *testing.T, db *client.Client, callers int) *load {
	return startPacedLoad(t, db, callers, 0)
}

// startSteadyLoad leaves most of the processor to a test that runs many commands.
func startSteadyLoad(t *testing.T, db *client.Client) *load {
	return startPacedLoad(t, db, 8, 50*time.Millisecond)
}

func startPacedLoad(t *testing.T, db *client.Client, callers int, interval time.Duration) *load {
	running, stop := context.WithCancel(t.Context())
	l := &load{t: t, db: db, stop: stop, last: time.Now()}
	t.Cleanup(l.callers.Wait)
	for caller := range callers {
		l.callers.Go(func() {
			for i := 0; running.Err() == nil; i++ {
				next := time.After(interval)
				l.write(fmt.Sprintf("load/%d/%d", caller, i))
				<-next
			}
		})
	}
	return l
}

func (l *load) write(key string) {
	_, _, err := l.db.Txn(l.t.Context(), client.Txn{Then: []client.Op{client.Put(key, nil), client.Add("count", 1)}})
	if err != nil {
		l.t.Error(err)
		l.stop()
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.acknowledged = append(l.acknowledged, key)
	l.longestPause, l.last = max(l.longestPause, time.Since(l.last)), time.Now()
}

func (l *load) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.acknowledged)
}

func (l *load) awaitMore(n int) {
	l.t.Helper()
	want := l.count() + n
	fixture.Await(l.t, func() error {
		if l.count() < want {
			return errors.New("writes have stalled")
		}
		return nil
	})
}

// finish requires every acknowledged write to be there exactly once. It returns
// the height of its last read, which may be executed and not yet committed.
func (l *load) finish() (height uint64) {
	l.t.Helper()
	l.stop()
	l.callers.Wait()
	stored := map[string]bool{}
	for q := (client.Query{Prefix: "load/", Start: "load/", Limit: 10_000}); q.Start != ""; {
		page, err := l.db.Scan(l.t.Context(), q)
		fixture.Must(l.t, err)
		for _, item := range page.Items {
			stored[item.Key] = true
		}
		q.Start = page.Next
	}
	for _, key := range l.acknowledged {
		if !stored[key] {
			l.t.Fatalf("%s was acknowledged, and is lost", key)
		}
	}
	count, receipt, err := l.db.Get(l.t.Context(), "count")
	fixture.Must(l.t, err)
	if string(count.Value) != strconv.Itoa(len(l.acknowledged)) {
		l.t.Errorf("%d writes were acknowledged, and %s executed", len(l.acknowledged), count.Value)
	}
	l.t.Logf("%d writes; the longest pause was %v", len(l.acknowledged), l.longestPause.Round(time.Millisecond))
	return receipt.Height()
}
