package gateway

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/quorate-net/quorate/api/httpapi"
	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/client/monitor"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
)

// mostPages bounds the large reads in progress, each of which holds an answer from every validator.
const mostPages = 4

// store is an httpapi.Store that has every answer checked by the client.
type store struct {
	client.Backend
	*monitor.Monitor
	pages    *semaphore.Weighted
	draining atomic.Bool
	metrics  *metrics
}

func (s *store) Order(ctx context.Context, idempotencyKey string, txn []byte) (httpapi.Ordered, error) {
	if err := s.checkAdmitted(); err != nil {
		return httpapi.Ordered{}, err
	}
	receipt, err := s.SubmitOnce(ctx, idempotencyKey, txn)
	if unknown, isUnknown := errors.AsType[*client.UnknownOutcomeError](err); isUnknown {
		return httpapi.Ordered{Request: unknown.Request, Index: unknown.Index}, unknown.Err
	}
	if errors.Is(err, client.ErrBusy) {
		return httpapi.Ordered{}, rpc.Full
	}
	if err != nil {
		return httpapi.Ordered{}, err
	}
	s.metrics.transactions.Inc()
	return httpapi.Ordered{Request: receipt.Request(), Index: receipt.Index(), Height: receipt.Height(), Result: receipt.Result()}, nil
}

func (s *store) checkAdmitted() error {
	if err := s.Problem(); errors.Is(err, rpc.UnknownAccount) {
		return fmt.Errorf("%w: %w", httpapi.ErrNoRights, err)
	}
	return nil
}

// AwaitFresh has nothing to wait for, as each of the client's reads is linearizable.
func (s *store) AwaitFresh(context.Context) error { return s.checkAdmitted() }

func (s *store) Read(ctx context.Context, txn []byte) (ledger.Result, uint64, error) {
	return s.ReadEncoded(ctx, txn)
}

func (s *store) Get(ctx context.Context, key string) (ledger.Entry, bool, error) {
	item, err := s.Backend.Read(ctx, key)
	if errors.Is(err, client.ErrNotFound) {
		return ledger.Entry{}, false, nil
	}
	return ledger.Entry{Value: item.Value, Version: item.Version}, err == nil, err
}

// Hold holds nothing, so that any gateway can serve the next page as a read of the past.
func (s *store) Hold(ctx context.Context) (uint64, error) { return s.FreshHeight(ctx) }

func (s *store) ScanAt(ctx context.Context, height uint64, q kv.Query) (kv.Page, error) {
	query, err := q.RangeQuery()
	if err != nil {
		return kv.Page{}, err
	}
	page, err := s.RangeAt(ctx, height, query)
	return kv.PageOf(page), err
}

func (s *store) RangeAt(ctx context.Context, height uint64, q ledger.RangeQuery) (ledger.RangePage, error) {
	page, _, err := s.Range(ctx, rpc.AtHeight(height), q)
	return page, err
}

func (s *store) Request(ctx context.Context, id sig.Hash) (httpapi.Request, error) {
	if err := s.checkAdmitted(); err != nil {
		return httpapi.Request{}, err
	}
	status, err := s.Backend.Request(ctx, id.String())
	found := httpapi.Request{State: rpc.RequestState(status.State), Height: status.Height}
	for _, receipt := range status.Receipts {
		found.Txns, found.Results = append(found.Txns, receipt.Transaction()), append(found.Results, receipt.Result())
	}
	found.Receipt = func(_ context.Context, index int) ([]byte, error) { return status.Receipts[index].MarshalJSON() }
	return found, err
}

func (s *store) InTurn(ctx context.Context, read func() error) error {
	if err := s.pages.Acquire(ctx, 1); err != nil {
		return err
	}
	defer s.pages.Release(1)
	return read()
}

func (s *store) Height() uint64 { return s.Monitor.Height() }

func (s *store) FreshHeight(ctx context.Context) (uint64, error) {
	if err := s.checkAdmitted(); err != nil {
		return 0, err
	}
	return s.Backend.Height(ctx)
}

func (s *store) WatchStart(ctx context.Context) (uint64, error) {
	height, err := s.FreshHeight(ctx)
	return height + 1, err
}

func (s *store) CheckWatch(ctx context.Context, prefix string, from uint64) error {
	if err := s.checkAdmitted(); err != nil {
		return err
	}
	// An account that may read none of the prefix is refused a page of it too.
	_, _, err := s.Range(ctx, rpc.Moment{}, ledger.RangeQuery{Span: ledger.PrefixSpan(prefix)})
	if err == nil && from <= s.Height() {
		_, err = s.Feed(ctx, ledger.FeedQuery{Prefix: prefix, From: from, Through: from})
	}
	return err
}

func (s *store) Draining() bool { return s.draining.Load() }

func (s *store) NotReady() string {
	if s.Draining() {
		return "the gateway is stopping"
	}
	if err := s.Problem(); err != nil {
		return err.Error()
	}
	return ""
}
