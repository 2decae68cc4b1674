package client

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
)

// Backend is a client with the further calls that Quorate's gateways need. It is not offered to other programs.
type Backend struct{ *Client }

// OpenBackend is Open for a server. It does not fail if no node can be reached, and goes on dialling.
func OpenBackend(ctx context.Context, homeDir string, options ...Option) (Backend, error) {
	c, err := Open(ctx, homeDir, append(options, func(s *settings) { s.serves = true })...)
	return Backend{c}, err
}

// Epoch returns the latest epoch that a node has proved.
func (b Backend) Epoch() *membership.Epoch { return b.lineage.Latest() }

// Application returns the name of the network's application.
func (b Backend) Application() string { return b.application }

// Probe returns a height that an honest validator has committed, or why no quorum answers.
func (b Backend) Probe(ctx context.Context) (uint64, error) {
	epoch := b.lineage.Latest()
	height, certain, err := b.reached(ctx, rpc.TopicHeight)
	switch {
	case err != nil || certain:
		return height, err
	case b.lineage.Latest() != epoch:
		return b.Probe(ctx)
	case b.superseded():
		return 0, ErrSuperseded
	}
	problems, denials := b.problems()
	_, cluster := b.cluster()
	b.mu.Lock()
	admitted := len(b.connected()) > 0
	b.mu.Unlock()
	if denials > cluster.F() || denials > 0 && !admitted {
		return 0, fmt.Errorf("%w (%s); the validators must add it with quorate account add", rpc.UnknownAccount, problems)
	}
	return 0, fmt.Errorf("fewer than %d of the %d validators answer (%s)", cluster.Quorum(), len(cluster), cmp.Or(problems, "they are silent"))
}

// ReadEncoded is ReadTxn for any encoded transaction that writes nothing.
func (b Backend) ReadEncoded(ctx context.Context, txn []byte) (result ledger.Result, height uint64, err error) {
	read, err := b.read(ctx, txn, len(txn) <= mostPackedRead)
	return read.Result, read.height, err
}

// Execute is Submit without the receipt.
func (b Backend) Execute(ctx context.Context, txn []byte) (ledger.Result, error) {
	receipt, err := b.Submit(ctx, txn)
	if err != nil {
		return ledger.Result{}, err
	}
	return receipt.Result(), nil
}

// Range returns a page of keys, and the version at which it was read. A past moment must be committed.
func (b Backend) Range(ctx context.Context, at rpc.Moment, q ledger.RangeQuery) (page ledger.RangePage, version uint64, err error) {
	return b.readRange(ctx, at, q)
}

// Feed answers a query for committed blocks.
func (b Backend) Feed(ctx context.Context, q ledger.FeedQuery) (ledger.Feed, error) {
	return (&feeder{Client: b.Client}).next(ctx, q)
}

// Updates waits a while for changes, and returns those on which f+1 validators agree. If they have
// been pruned, the error is a *rpc.PrunedError.
func (b Backend) Updates(ctx context.Context, q ledger.UpdateQuery) (updates ledger.Updates, err error) {
	question := question{topic: rpc.TopicUpdates, body: codec.Encode(q), results: 1, wait: rpc.UpdatesWait + queryWait}
	for delay := firstPause; ; delay = min(2*delay, slowestPoll) {
		began, agreed := time.Now(), false
		tally, err := b.tally(ctx, question, func(tally *rpc.ReadTally) bool {
			updates, agreed = tally.AgreedUpdates(q.From)
			return agreed
		})
		if agreed || err != nil {
			return updates, err
		}
		if oldest, pruned := tally.Refused(rpc.Pruned); pruned {
			return updates, &rpc.PrunedError{Oldest: oldest}
		}
		if _, forbidden := tally.Refused(rpc.Forbidden); forbidden {
			return updates, &Failure{Code: ledger.CodeForbidden, Key: q.Start}
		}
		if time.Since(began) >= question.wait {
			question.wait = min(2*question.wait, longestWait)
		}
		if err := b.pause(ctx, delay); err != nil {
			return updates, err
		}
	}
}
