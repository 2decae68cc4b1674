package etcdapi

import (
	"context"

	"golang.org/x/sync/semaphore"

	"github.com/quorate-net/quorate/ledger"
)

const (
	// mostFetches bounds the batches that are being fetched for single watches, and catchUpBytes those being sent.
	mostFetches  = 4
	catchUpBytes = 48 << 20
)

// catchUp fetches for the watches that are further behind than the feed reaches back.
type catchUp struct {
	ledger        Ledger
	fetches, room *semaphore.Weighted
}

func newCatchUp(l Ledger) *catchUp {
	return &catchUp{l, semaphore.NewWeighted(mostFetches), semaphore.NewWeighted(catchUpBytes)}
}

// fetch returns a batch, and what the caller must call once it has sent it.
func (c *catchUp) fetch(ctx context.Context, keys ledger.Span, first int64, withPrevious bool) (b *batch, release func(), err error) {
	if err := c.fetches.Acquire(ctx, 1); err != nil {
		return nil, nil, err
	}
	defer c.fetches.Release(1)
	b, err = fetchBatch(ctx, c.ledger, keys, first, withPrevious)
	if err != nil {
		return nil, nil, err
	}
	weight := int64(min(b.bytes, catchUpBytes))
	return b, func() { c.room.Release(weight) }, c.room.Acquire(ctx, weight)
}
