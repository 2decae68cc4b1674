package etcdapi

import (
	"context"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv/mvcc"
)

// A response holds all its keys at once. Those over largeRange are built one at a time.
const (
	largeRange   = 4 << 20
	largestRange = 512 << 20
)

var errRangeTooLarge = status.Errorf(codes.ResourceExhausted, "the range has more than %d MiB; read it in pages, with a limit", largestRange>>20)

func (s *Server) rangeKeys(ctx context.Context, r *pb.RangeRequest) (*pb.RangeResponse, error) {
	wanted, err := rangeOf(r)
	if err != nil {
		return nil, err
	}
	if wanted.Revision == 0 {
		selected, version, err := s.selectKeys(ctx, rpc.Moment{}, wanted)
		return rangeResponse(s.header(mvcc.Revision(version)), selected), err
	}
	present, err := s.checkPast(ctx, wanted.Revision)
	if err != nil {
		return nil, err
	}
	selected, _, err := s.selectKeys(ctx, rpc.AtVersion(versionOf(wanted.Revision)), wanted)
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

// selectKeys reads all pages of a range at the version of the first.
func (s *Server) selectKeys(ctx context.Context, at rpc.Moment, r *mvcc.Range) (selected mvcc.Selected, version uint64, err error) {
	selector := mvcc.Selector{Selection: r.Selection}
	q := ledger.RangeQuery{Span: r.Span, KeysOnly: r.KeysOnly && r.SortBy != mvcc.FieldValue}
	for isLarge := false; ; {
		needed := selector.Needs()
		q.Limit, q.Count = int(min(needed, ledger.MaxPageItems)), needed <= ledger.MaxPageItems
		var page ledger.RangePage
		page, version, err = s.page(ctx, at, q)
		if err != nil {
			return selected, 0, err
		}
		for _, item := range page.Items {
			selector.Add(item)
		}
		selector.PassOver(page.Count - uint64(len(page.Items)))
		if page.Next == "" {
			return selector.Finish(), version, nil
		}
		if selector.Bytes() > largestRange {
			return selected, 0, errRangeTooLarge
		}
		if selector.Bytes() > largeRange && !isLarge {
			if err := s.largeRanges.Acquire(ctx, 1); err != nil {
				return selected, 0, err
			}
			defer s.largeRanges.Release(1)
			isLarge = true
		}
		at, q.Start = rpc.AtVersion(version), page.Next
	}
}
