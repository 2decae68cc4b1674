package client

import (
	"context"
	"errors"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
)

const (
	// readTries is how often the validators are asked before a read is ordered instead. They disagree
	// when a key changes between their answers, and a faulty primary can keep that up for ever.
	readTries = 2
	// Once n−f have answered without agreeing, the rest get as long again, and leastGrace on top.
	leastGrace = 10 * time.Millisecond
	// mostReadQueries keeps the answers that are on their way within a session's queue.
	mostReadQueries = 4
)

// readResult is what the validators have agreed on for one transaction.
type readResult struct {
	ledger.Result
	height uint64
	agreed bool
}

// Read reads a key, as Get does, but it adds no block to the ledger and gives no receipt. It is
// linearizable, and returns a value only when n−f validators have given it.
func (c *Client) Read(ctx context.Context, key string) (Item, error) {
	outcome, _, err := c.ReadTxn(ctx, Txn{Then: []Op{Get(key)}})
	if err != nil {
		return Item{}, err
	}
	return itemOf(outcome.Results[0])
}

// ReadTxn runs a transaction that has only gets, in the way of Read. It also returns a height that the
// ledger had reached by then.
func (c *Client) ReadTxn(ctx context.Context, txn Txn) (outcome Outcome, height uint64, err error) {
	data, err := kv.Encode(txn)
	if err != nil {
		return Outcome{}, 0, err
	}
	if !kv.ReadsOnly(txn) {
		return Outcome{}, 0, errors.New("the transaction writes, so pass it to Txn")
	}
	result, err := c.read(ctx, data, len(data) <= mostPackedRead)
	if err != nil {
		return Outcome{}, 0, err
	}
	outcome, err = kv.DecodeOutcome(txn, result.Result)
	return outcome, result.height, err
}

// read runs a read-only transaction outside any block if it can, and otherwise orders it.
func (c *Client) read(ctx context.Context, txn []byte, packed bool) (result readResult, err error) {
	for try := 0; try < readTries && len(txn) < rpc.MostReadBytes; try++ {
		if packed {
			result, err = c.reads.do(ctx, txn)
		} else {
			result, err = c.readAlone(ctx, txn)
		}
		// The limits are those of the whole query, so its neighbours may have used them up.
		if packed && result.Code == ledger.CodeTooLarge {
			packed = false
			continue
		}
		if result.agreed || err != nil {
			return result, err
		}
	}
	receipt, err := c.Submit(ctx, txn)
	if err != nil {
		return readResult{}, err
	}
	return readResult{Result: receipt.Result(), height: receipt.Height(), agreed: true}, nil
}

func (c *Client) readAlone(ctx context.Context, txn []byte) (readResult, error) {
	results, err := c.readAll(ctx, [][]byte{txn})
	return results[0], err
}

// readAll asks the validators once. It returns a result for each transaction, even with an error.
func (c *Client) readAll(ctx context.Context, txns [][]byte) ([]readResult, error) {
	results := make([]readResult, len(txns))
	_, err := c.askToRead(ctx, rpc.ReadQuery{Txns: txns}, func(tally *rpc.ReadTally) (complete bool) {
		complete = true
		for i := range results {
			r := &results[i]
			if !r.agreed {
				r.Result, r.height, r.agreed = tally.Result(i)
			}
			complete = complete && r.agreed
		}
		return complete
	})
	return results, err
}

// askToRead gathers the answers to a query, until they suffice or no more are worth waiting for.
func (c *Client) askToRead(ctx context.Context, q rpc.ReadQuery, suffices func(*rpc.ReadTally) bool) (*rpc.ReadTally, error) {
	return c.tallyInTurn(ctx, question{topic: rpc.TopicRead, body: codec.Encode(q), results: len(q.Txns), wait: queryWait}, suffices)
}

// question is a query that is answered with a rpc.ReadAnswer of so many results.
type question struct {
	topic   rpc.Topic
	body    []byte
	results int
	wait    time.Duration
}

func (c *Client) tallyInTurn(ctx context.Context, q question, suffices func(*rpc.ReadTally) bool) (*rpc.ReadTally, error) {
	if err := c.readQueries.Acquire(ctx, 1); err != nil {
		return nil, c.explain(err)
	}
	defer c.readQueries.Release(1)
	return c.tally(ctx, q, suffices)
}

func (c *Client) tally(ctx context.Context, q question, suffices func(*rpc.ReadTally) bool) (*rpc.ReadTally, error) {
	epoch, began := c.lineage.Latest(), time.Now()
	tally := rpc.NewReadTally(epoch, c.regionIn(epoch), q.results)
	asking, stop := context.WithCancel(ctx)
	defer stop()
	var grace *time.Timer
	_, err := c.ask(asking, q.topic, q.body, q.wait, func(r reply) bool {
		tally.Add(r.from.id, readAnswerIn(r.Reply))
		if !tally.HasQuorum() {
			return false
		}
		complete := suffices(tally)
		if !complete && grace == nil {
			grace = time.AfterFunc(time.Since(began)+leastGrace, stop)
		}
		return complete
	})
	if grace != nil {
		grace.Stop()
	}
	if ctx.Err() == nil && errors.Is(err, context.Canceled) {
		err = nil // only the grace has run out
	}
	return tally, err
}

// readAnswerIn returns nil if the node could not answer, or has sent nonsense.
func readAnswerIn(m rpc.Reply) *rpc.ReadAnswer {
	answer, err := codec.Decode(m.Body, rpc.ReadReadAnswer)
	if m.Failed || err != nil {
		return nil
	}
	return &answer
}

// Height returns the height of a committed block, at or after every write that had finished before
// the call. Like Read, it adds no block as a rule.
func (c *Client) Height(ctx context.Context) (uint64, error) {
	tally, err := c.askForHeights(ctx, rpc.ReadQuery{})
	if err != nil {
		return 0, err
	}
	return c.heightFrom(ctx, tally)
}

func (c *Client) askForHeights(ctx context.Context, q rpc.ReadQuery) (*rpc.ReadTally, error) {
	return c.askToRead(ctx, q, func(tally *rpc.ReadTally) bool {
		_, known := tally.Height(0)
		return known
	})
}

// heightFrom orders an empty transaction if the answers do not settle the height.
func (c *Client) heightFrom(ctx context.Context, tally *rpc.ReadTally) (uint64, error) {
	height, known := tally.Height(0)
	if !known && tally.HasQuorum() {
		// One validator is ahead of the others, or is lying. An honest one's block soon reaches them.
		reached, _, err := c.reached(ctx, rpc.TopicHeight)
		if err != nil {
			return 0, err
		}
		height, known = tally.Height(reached)
	}
	if known {
		return height, nil
	}
	barrier, err := c.Submit(ctx, nil)
	if err != nil {
		return 0, err
	}
	return barrier.Height(), nil
}
