package client

import (
	"context"
	"fmt"
	"iter"
	"math"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
)

// FromNow makes Watch begin with the first block after its loop starts.
const FromNow uint64 = math.MaxUint64

// slowestPoll is the longest that a quiet watcher waits to ask again.
const slowestPoll = 100 * time.Millisecond

// Event is a committed change to a key.
type Event = kv.Event

// ErrPruned is wrapped by the error for a watch from a block that is no longer kept.
var ErrPruned = ledger.ErrPruned

// Watch yields each committed change to the keys with a prefix, in order, from the
// block at a height on. Each is one on which f+1 validators agree. It outlasts
// failures of nodes, and ends only with an error, such as that of the context.
func (c *Client) Watch(ctx context.Context, prefix string, from uint64) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		start, err := c.firstToWatch(ctx, prefix, from)
		if err != nil {
			yield(Event{}, err)
			return
		}
		feeds := &feeder{Client: c}
		for event, err := range ledger.Follow(prefix, start, func(q ledger.FeedQuery) (ledger.Feed, error) { return feeds.next(ctx, q) }) {
			if !yield(kv.EventOf(event), err) {
				return
			}
		}
	}
}

func (c *Client) firstToWatch(ctx context.Context, prefix string, from uint64) (uint64, error) {
	if _, err := kv.EncodeQuery(Query{Prefix: prefix}); err != nil {
		return from, err
	}
	if from != FromNow {
		return from, c.checkReached(ctx, from)
	}
	height, err := c.Height(ctx)
	if err != nil {
		return 0, err
	}
	return height + 1, nil
}

// ErrBeyondLedger is wrapped by the error for a read at a block that does not exist yet, and for a watch that would
// pass over such blocks. A watcher that has seen them was watching a chain that has since gone back to a backup.
var ErrBeyondLedger = ledger.ErrBeyondLedger

// checkReached lets the watch go on if no quorum can say, as it may still be served by fewer.
func (c *Client) checkReached(ctx context.Context, from uint64) error {
	likely, _, err := c.reached(ctx, rpc.TopicHeight)
	if err != nil || from <= likely+1 {
		return err
	}
	asking, cancel := context.WithTimeout(ctx, 2*queryWait)
	defer cancel()
	if height, err := c.Height(asking); err == nil && from > height+1 {
		return fmt.Errorf("cannot watch from block %d, as the last is %d: %w", from, height, ErrBeyondLedger)
	}
	return nil
}

func (c *Client) agreedFeed(ctx context.Context, q ledger.FeedQuery) (f ledger.Feed, err error) {
	switch answer, err := c.agreed(ctx, rpc.TopicFeed, func([][]byte, int) []byte { return codec.Encode(q) }); {
	case err != nil:
		return f, err
	case string(answer) == rpc.Forbidden:
		return f, &Failure{Code: ledger.CodeForbidden, Key: q.Prefix}
	case string(answer) == rpc.Pruned:
		return f, fmt.Errorf("cannot watch from block %d: %w", q.From, ErrPruned)
	default:
		return codec.Decode(answer, ledger.ReadFeed)
	}
}
