package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
)

// ReadAt reads a key as it was after the block at a height. It returns a value only when f+1 validators
// have given it. The error wraps ErrPruned if they no longer keep that state, and ErrBeyondLedger if there is
// no such block yet.
func (c *Client) ReadAt(ctx context.Context, key string, height uint64) (Item, error) {
	if err := kv.CheckKey(key); err != nil {
		return Item{}, err
	}
	page, err := c.pageAt(ctx, height, ledger.RangeQuery{Span: ledger.KeySpan(key), Limit: 1})
	if err != nil {
		return Item{}, err
	}
	if len(page.Items) == 0 {
		return Item{}, ErrNotFound
	}
	return page.Items[0], nil
}

// ScanAt reads one page of keys, in the way of ReadAt. A page may be short, or even empty, before the last.
func (c *Client) ScanAt(ctx context.Context, q Query, height uint64) (Page, error) {
	query, err := q.RangeQuery()
	if err != nil {
		return Page{}, err
	}
	return c.pageAt(ctx, height, query)
}

func (c *Client) pageAt(ctx context.Context, height uint64, q ledger.RangeQuery) (Page, error) {
	last, err := c.Height(ctx)
	if err != nil {
		return Page{}, err
	}
	if height > last {
		return Page{}, fmt.Errorf("cannot read at block %d, as the last is %d: %w", height, last, ErrBeyondLedger)
	}
	page, _, err := c.readRange(ctx, rpc.AtHeight(height), q)
	if errors.Is(err, ErrPruned) {
		err = fmt.Errorf("cannot read at block %d: %w", height, err)
	}
	return kv.PageOf(page), err
}

// readRange returns a page, and the version at which it was read. A past moment must be committed.
func (c *Client) readRange(ctx context.Context, at rpc.Moment, q ledger.RangeQuery) (ledger.RangePage, uint64, error) {
	if at == (rpc.Moment{}) {
		result, err := c.presentRange(ctx, q)
		if err != nil {
			return ledger.RangePage{}, 0, err
		}
		if result.agreed && result.Code != ledger.CodeTooLarge {
			return pageIn(result, q)
		}
		at = rpc.AtVersion(result.height)
	}
	return c.fixedRange(ctx, at, q)
}

func pageIn(result readResult, q ledger.RangeQuery) (ledger.RangePage, uint64, error) {
	switch result.Code {
	case rpc.Forbidden:
		return ledger.RangePage{}, 0, &Failure{Code: ledger.CodeForbidden, Key: q.Start}
	case rpc.Pruned:
		return ledger.RangePage{}, 0, ErrPruned
	}
	page, err := codec.Decode(result.Data, ledger.ReadRangePage)
	return page, result.height, err
}

// presentRange shares a query with the reads that wait beside it. It returns at least the present version.
func (c *Client) presentRange(ctx context.Context, q ledger.RangeQuery) (readResult, error) {
	for delay := firstPause; ; delay = min(2*delay, time.Second) {
		result, err := c.ranges.do(ctx, codec.Encode(q))
		if !errors.Is(err, errNoQuorum) {
			return result, err
		}
		if err := c.pause(ctx, delay); err != nil {
			return result, err
		}
	}
}

const firstPause = 5 * time.Millisecond

var errNoQuorum = errors.New("too few validators have answered")

// presentRanges asks once at the present. Validators that are at different versions cannot agree, so it then
// asks once more at one of those. It returns a result for each range, even with an error.
func (c *Client) presentRanges(ctx context.Context, ranges [][]byte) ([]readResult, error) {
	results := make([]readResult, len(ranges))
	tally, err := c.askForRanges(ctx, rpc.RangeQuery{Ranges: ranges}, queryWait, results)
	if err != nil || allAgreed(results) {
		return results, err
	}
	version, err := c.presentVersion(ctx, tally)
	if err != nil {
		return results, err
	}
	_, err = c.askForRanges(ctx, rpc.RangeQuery{At: rpc.AtVersion(version), Ranges: ranges}, queryWait, results)
	for i := range results {
		if !results[i].agreed {
			results[i].height = version
		}
	}
	return results, err
}

func allAgreed(results []readResult) bool {
	return !slices.ContainsFunc(results, func(r readResult) bool { return !r.agreed || r.Code == rpc.Pruned })
}

// askForRanges fills in the results that are not agreed yet.
func (c *Client) askForRanges(ctx context.Context, q rpc.RangeQuery, wait time.Duration, results []readResult) (*rpc.ReadTally, error) {
	question := question{topic: rpc.TopicRange, body: codec.Encode(q), results: len(q.Ranges), wait: wait}
	return c.tallyInTurn(ctx, question, func(tally *rpc.ReadTally) bool {
		for i := range results {
			if r := &results[i]; !r.agreed || r.Code == rpc.Pruned {
				r.Result, r.height, r.agreed = tally.RangeResult(i, q.At)
			}
		}
		_, versionIsKnown := tally.Height(0)
		return allAgreed(results) || q.At == rpc.Moment{} && versionIsKnown
	})
}

// presentVersion is to versions what heightFrom is to heights.
func (c *Client) presentVersion(ctx context.Context, tally *rpc.ReadTally) (uint64, error) {
	version, known := tally.Height(0)
	if !known && tally.HasQuorum() {
		later, err := c.askForRanges(ctx, rpc.RangeQuery{}, queryWait, nil)
		if err != nil {
			return 0, err
		}
		version, known = tally.Height(later.Reached())
	}
	switch {
	case known:
		return version, nil
	case !tally.HasQuorum():
		// Large answers may be too slow for the link, and bare versions not.
		bare, err := c.askForRanges(ctx, rpc.RangeQuery{}, queryWait, nil)
		if err != nil || !bare.HasQuorum() {
			return 0, cmp.Or(err, errNoQuorum)
		}
		return c.presentVersion(ctx, bare)
	}
	ordering, cancel := context.WithTimeout(ctx, queryWait)
	defer cancel()
	barrier, err := c.Submit(ordering, nil)
	if err != nil {
		return 0, errNoQuorum
	}
	return barrier.header().Version, nil
}

func (c *Client) fixedRange(ctx context.Context, at rpc.Moment, q ledger.RangeQuery) (ledger.RangePage, uint64, error) {
	asked, wait := q, queryWait
	for delay := firstPause; ; delay = min(2*delay, time.Second) {
		results, began := make([]readResult, 1), time.Now()
		tally, err := c.askForRanges(ctx, rpc.RangeQuery{At: at, Ranges: [][]byte{codec.Encode(asked)}}, wait, results)
		if err != nil {
			return ledger.RangePage{}, 0, err
		}
		if results[0].agreed {
			page, version, err := pageIn(results[0], q)
			if page.Next == "" && asked.End != q.End {
				page.Next = asked.End
			}
			return page, version, err
		}
		if end := tally.Narrowing(0); tally.HasQuorum() && end > asked.Start && asked.Has(end) {
			asked.End, asked.Narrowed = end, true
		}
		if time.Since(began) >= wait {
			wait = min(2*wait, longestWait)
		}
		if err := c.pause(ctx, delay); err != nil {
			return ledger.RangePage{}, 0, err
		}
	}
}
