package client

import (
	"context"
	"sync"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/ledger"
)

// ledgerClock is a time that the ledger is known to have reached. It matters when the
// validators' clocks have been ahead, and so has the ledger's.
type ledgerClock struct {
	mu        sync.Mutex
	unixMilli int64
}

func (l *ledgerClock) advance(unixMilli int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unixMilli = max(l.unixMilli, unixMilli)
}

// now is the time from which a request's lifetime counts.
func (l *ledgerClock) now() time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	return ledger.Header{Time: l.unixMilli}.ExpiryClock(time.Now())
}

// learnLedgerTime does its best. Without an answer, this machine's clock serves.
func (c *Client) learnLedgerTime(ctx context.Context) {
	if unixMilli, certain, _ := c.reached(ctx, rpc.TopicTime); certain {
		c.clock.advance(int64(unixMilli))
	}
}
