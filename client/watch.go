package client

import (
	"context"
	"errors"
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
		for event, err := range ledger.Follow(prefix, start, func(q ledger.FeedQuery) (ledger.Feed, error) { return c.feed(ctx, q) }) {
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

// ErrBeyondLedger is wrapped by the error for a watch that would pass over blocks which do not exist yet.
// A watcher that has seen those blocks was watching a chain that has since gone back to a backup.
var ErrBeyondLedger = errors.New("the ledger has not got that far")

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

// feed returns the next changes.
//
// If too few validators can be reached to be sure that the epoch is current, an ordered call
// makes sure of that before anything is believed. Such a call adds a block, so none is made
// just to learn that nothing has changed.
func (c *Client) feed(ctx context.Context, q ledger.FeedQuery) (ledger.Feed, error) {
	if q.Through >= q.From {
		return c.agreedFeed(ctx, q)
	}
	for wanted := q.From; ; wanted = q.Through + 1 {
		epoch := c.lineage.Latest()
		through, certain, err := c.awaitHeight(ctx, wanted)
		if err != nil {
			return ledger.Feed{}, err
		}
		q.Through = through
		f, err := c.agreedFeed(ctx, q)
		if certain || err != nil {
			return f, err
		}
		if len(f.Changes) == 0 && f.Rest.From > through {
			continue
		}
		_, err = c.Submit(ctx, nil)
		if err != nil || c.lineage.Latest() == epoch {
			return f, err
		}
		q.Through = q.From - 1
	}
}

func (c *Client) awaitHeight(ctx context.Context, wanted uint64) (height uint64, certain bool, err error) {
	for delay := time.Duration(0); err == nil && height < wanted; delay = min(2*delay+5*time.Millisecond, slowestPoll) {
		err = c.pause(ctx, delay)
		if err == nil {
			height, certain, err = c.reached(ctx, rpc.TopicHeight)
		}
	}
	return height, certain, err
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
