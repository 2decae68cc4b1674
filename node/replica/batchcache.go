package replica

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
)

// A cache holds about what may be in flight. The engine mostly holds the same batches.
const (
	cacheBytes   = 16 << 20
	cacheBatches = 128
)

// batchCache keeps the large batches that were last used. The zero value is ready.
type batchCache struct {
	// order has the least recently used first.
	order []cachedBatch
	bytes int
}

type cachedBatch struct {
	*request.Batch
	used time.Time
}

func (c *batchCache) get(digest sig.Hash) *request.Batch {
	for _, held := range c.order {
		if held.Digest == digest {
			return held.Batch
		}
	}
	return nil
}

func (c *batchCache) add(now time.Time, batch *request.Batch) {
	for i, held := range c.order {
		if held.Digest == batch.Digest {
			c.removeAt(i)
			break
		}
	}
	c.order = append(c.order, cachedBatch{batch, now})
	c.bytes += len(batch.Raw)
	for c.bytes > cacheBytes || len(c.order) > cacheBatches {
		c.removeAt(0)
	}
}

func (c *batchCache) removeAt(i int) {
	c.bytes -= len(c.order[i].Raw)
	c.order = slices.Delete(c.order, i, i+1)
}

// dropUnusedSince lets an idle replica give the memory back.
func (c *batchCache) dropUnusedSince(t time.Time) {
	for len(c.order) > 0 && c.order[0].used.Before(t) {
		c.removeAt(0)
	}
}
