package node

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/quorate-net/quorate/api/httpapi"
	"github.com/quorate-net/quorate/api/packer"
	"github.com/quorate-net/quorate/api/receiptfile"
	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership"
)

// These methods make the backend an httpapi.Store.

func (b backend) Order(ctx context.Context, idempotencyKey string, txn []byte) (ordered httpapi.Ordered, err error) {
	var call packer.Call[*ledger.Record]
	if idempotencyKey != "" {
		call, err = b.packer.DoOnce(ctx, idempotencyKey, txn)
	} else {
		call, err = b.packer.Do(ctx, txn)
	}
	ordered = httpapi.Ordered{Request: call.Request.String(), Index: call.Index}
	if err == nil {
		ordered.Height, ordered.Result = call.Reply.Height, call.Reply.Result(call.Index)
	}
	return ordered, err
}

func (b backend) Get(_ context.Context, key string) (ledger.Entry, bool, error) {
	state := b.view.State()
	entry, found := state.Get(key)
	return entry, found, state.Err()
}

func (b backend) Scan(_ context.Context, q kv.Query) (kv.Page, error) {
	state := b.view.State()
	page, err := kv.List(state, q)
	return page, errors.Join(err, state.Err())
}

func (b backend) Hold(context.Context) (height uint64, err error) {
	at, err := b.hold(func(at ledger.Position) holdKey { return holdKey{number: at.Height} })
	return at.Height, err
}

func (b backend) ScanAt(ctx context.Context, height uint64, q kv.Query) (kv.Page, error) {
	txn, txnErr := kv.EncodeQuery(q)
	past, pastErr := q.RangeQuery()
	if err := errors.Join(txnErr, pastErr); err != nil {
		return kv.Page{}, err
	}
	if held := b.holds.use(holdKey{number: height}); held != nil {
		if result, err := held.Run(b.packer.Account(), txn); err == nil {
			return kv.DecodePage(result)
		}
	}
	page, err := b.RangeAt(ctx, height, past)
	return kv.PageOf(page), err
}

func (b backend) RangeAt(_ context.Context, height uint64, q ledger.RangeQuery) (ledger.RangePage, error) {
	at := b.readOnly.Position()
	version, err := rpc.AtHeight(height).VersionIn(b.view, at.Header)
	if err != nil {
		return ledger.RangePage{}, err
	}
	page, _, err := b.view.Range(version, q, &everyRight)
	return page, err
}

// everyRight is that of whoever has the token, even if the member has been removed.
var everyRight = membership.Account{Read: []string{""}}

func (b backend) History(_ context.Context, key string, start uint64, limit int) (kv.History, error) {
	page, err := b.view.History(ledger.HistoryQuery{Key: key, Start: start, Limit: limit, Height: math.MaxUint64})
	return kv.HistoryOf(page), err
}

func (b backend) Request(ctx context.Context, id sig.Hash) (httpapi.Request, error) {
	known, err := b.findRequest(ctx, id)
	found := httpapi.Request{State: known.state}
	if known.record != nil {
		found.Height = known.record.Height
	}
	if known.signed != nil {
		found.Txns, found.Results, found.Governance = known.signed.Txns, known.record.Results, known.signed.Flags&request.Governance != 0
		found.Receipt = func(ctx context.Context, index int) ([]byte, error) { return b.receipt(ctx, known.signed, index) }
	}
	return found, err
}

func (b backend) receipt(ctx context.Context, req *request.Request, index int) ([]byte, error) {
	proven, err := b.prove(ctx, req)
	if err != nil {
		return nil, err
	}
	return receiptfile.Marshal(b.genesis.ID(), b.genesis.Application, proven.Receipt(index, b.lineage))
}

func (b backend) Height() uint64 { return b.status.Load().Committed.Height }

func (b backend) FreshHeight(ctx context.Context) (uint64, error) {
	err := b.AwaitFresh(ctx)
	return b.Height(), err
}

func (b backend) WatchStart(context.Context) (uint64, error) { return b.Height() + 1, nil }

func (b backend) CheckWatch(_ context.Context, _ string, from uint64) error {
	if base := b.view.Base(); from <= base {
		return fmt.Errorf("%w; the first that this node keeps is %d", ledger.ErrPruned, base+1)
	}
	return nil
}

func (b backend) Feed(_ context.Context, q ledger.FeedQuery) (ledger.Feed, error) {
	return b.view.Feed(q, everyRight.MayRead)
}
