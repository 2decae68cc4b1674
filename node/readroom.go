package node

import (
	"context"
	"runtime"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/quorate-net/quorate/internal/sig"
)

const (
	// A read that waits or runs weighs its query, and readOverhead for its goroutine.
	readOverhead    = 8 << 10
	readRoom        = 32 << 20
	accountReadRoom = 8 << 20
	// runningReads may each build a result of some megabytes at a time.
	runningReads = 4
)

// readLoad bounds the reads of all sessions together. It is safe for concurrent use.
type readLoad struct {
	running *semaphore.Weighted
	// paging leaves half of the processors free of pages, histories and feeds. A flood of those could
	// otherwise slow a primary until it is replaced.
	paging *semaphore.Weighted

	mu        sync.Mutex
	total     int
	byAccount map[sig.PublicKey]int
}

func newReadLoad() *readLoad {
	return &readLoad{
		running: semaphore.NewWeighted(runningReads), paging: semaphore.NewWeighted(int64(max(runtime.GOMAXPROCS(0)/2, 1))),
		byAccount: map[sig.PublicKey]int{},
	}
}

func (b backend) InTurn(ctx context.Context, read func() error) error {
	if err := b.readLoad.paging.Acquire(ctx, 1); err != nil {
		return err
	}
	defer b.readLoad.paging.Release(1)
	return read()
}

// enter reports whether there is room for a read. If so, the caller must leave after it.
func (l *readLoad) enter(account sig.PublicKey, queryBytes int) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	weight := queryBytes + readOverhead
	if l.total+weight > readRoom || l.byAccount[account]+weight > accountReadRoom {
		return false
	}
	l.total += weight
	l.byAccount[account] += weight
	return true
}

func (l *readLoad) leave(account sig.PublicKey, queryBytes int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	weight := queryBytes + readOverhead
	l.total -= weight
	l.byAccount[account] -= weight
	if l.byAccount[account] == 0 {
		delete(l.byAccount, account)
	}
}
