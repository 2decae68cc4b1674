package node

import (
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

	mu        sync.Mutex
	total     int
	byAccount map[sig.PublicKey]int
}

func newReadLoad() *readLoad {
	return &readLoad{running: semaphore.NewWeighted(runningReads), byAccount: map[sig.PublicKey]int{}}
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
