package etcdapi

import (
	"context"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv/mvcc"
)

// A response holds all its keys at once. So only mostRanges calls read more than single keys at a time, and only one
// of them may hold more than largeRange.
const (
	mostRanges   = 16
	largeRange   = 1 << 20
	largestRange = 512 << 20
	// largestPastInTxn bounds all that one transaction reads of the past.
	largestPastInTxn = 32 << 20
)

var errRangeTooLarge = status.Errorf(codes.ResourceExhausted, "a range may have %d MiB, or %d MiB in a transaction; read it in pages, with a limit",
	largestRange>>20, largestPastInTxn>>20)

// rangeCall reads the ranges of one call. It keeps its places until the call's context ends.
type rangeCall struct {
	*Server
	// bytes is what it has selected so far.
	bytes, mostBytes  int
	admitted, isLarge bool
}

func (c *rangeCall) take(ctx context.Context, places *semaphore.Weighted, taken *bool) error {
	if *taken {
		return nil
	}
	if err := places.Acquire(ctx, 1); err != nil {
		return err
	}
	*taken = true
	context.AfterFunc(ctx, func() { places.Release(1) })
	return nil
}

func (c *rangeCall) makeRoom(ctx context.Context, keys ledger.Span, selecting int) error {
	switch bytes := c.bytes + selecting; {
	case bytes > c.mostBytes:
		return errRangeTooLarge
	case bytes == 0 && keys.IsKey():
		return nil
	case bytes <= largeRange:
		return c.take(ctx, c.ranges, &c.admitted)
	}
	// Always in this order, so that no two calls wait for each other.
	if err := c.take(ctx, c.ranges, &c.admitted); err != nil {
		return err
	}
	return c.take(ctx, c.largeRanges, &c.isLarge)
}

// selectKeys reads all pages of a range at the version of the first.
func (c *rangeCall) selectKeys(ctx context.Context, at rpc.Moment, r *mvcc.Range) (mvcc.Selected, uint64, error) {
	selector := mvcc.Selector{Selection: r.Selection}
	q := ledger.RangeQuery{Span: r.Span, KeysOnly: r.KeysOnly && r.SortBy != mvcc.FieldValue}
	for {
		if err := c.makeRoom(ctx, q.Span, selector.Bytes()); err != nil {
			return mvcc.Selected{}, 0, err
		}
		needed := selector.Needs()
		q.Limit, q.Count = int(min(needed, ledger.MaxPageItems)), needed <= ledger.MaxPageItems
		page, version, err := c.page(ctx, at, q)
		if err != nil {
			return mvcc.Selected{}, 0, err
		}
		for _, item := range page.Items {
			selector.Add(item)
		}
		selector.PassOver(page.Count - uint64(len(page.Items)))
		if page.Next == "" {
			c.bytes += selector.Bytes()
			return selector.Finish(), version, nil
		}
		at, q.Start = rpc.AtVersion(version), page.Next
	}
}

func (s *Server) rangeKeys(ctx context.Context, r *pb.RangeRequest) (*pb.RangeResponse, error) {
	wanted, err := rangeOf(r)
	if err != nil {
		return nil, err
	}
	call := &rangeCall{Server: s, mostBytes: largestRange}
	if wanted.Revision == 0 {
		selected, version, err := call.selectKeys(ctx, rpc.Moment{}, wanted)
		return rangeResponse(s.header(mvcc.Revision(version)), selected), err
	}
	present, err := s.checkPast(ctx, wanted.Revision)
	if err != nil {
		return nil, err
	}
	selected, _, err := call.selectKeys(ctx, rpc.AtVersion(versionOf(wanted.Revision)), wanted)
	return rangeResponse(s.header(present), selected), err
}

func (s *Server) checkPast(ctx context.Context, revision int64) (present int64, err error) {
	present, err = s.present(ctx, noKeys)
	if err != nil {
		return 0, err
	}
	if revision > present {
		return 0, rpctypes.ErrGRPCFutureRev
	}
	compacted, err := s.compacted(ctx)
	if err == nil && revision < compacted {
		err = rpctypes.ErrGRPCCompacted
	}
	return present, err
}
