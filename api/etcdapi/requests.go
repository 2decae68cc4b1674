package etcdapi

import (
	"cmp"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv/mvcc"
)

// These functions check etcd's requests, and turn them into the ledger's.

// toTheEnd is the end of a range that has none.
const toTheEnd = "\x00"

func spanOf(key, end []byte) (ledger.Span, error) {
	switch {
	case len(key) == 0:
		return ledger.Span{}, rpctypes.ErrGRPCEmptyKey
	case max(len(key), len(end)) >= ledger.MaxSpanBound:
		return ledger.Span{}, errKeyTooLong
	case len(end) == 0:
		return ledger.KeySpan(string(key)), nil
	case string(end) == toTheEnd:
		return ledger.Span{Start: string(key)}, nil
	}
	return ledger.Span{Start: string(key), End: string(end)}, nil
}

var sortFields = map[pb.RangeRequest_SortTarget]mvcc.Field{
	pb.RangeRequest_KEY: mvcc.FieldKey, pb.RangeRequest_VERSION: mvcc.FieldPuts, pb.RangeRequest_CREATE: mvcc.FieldCreated,
	pb.RangeRequest_MOD: mvcc.FieldModified, pb.RangeRequest_VALUE: mvcc.FieldValue,
}

func rangeOf(r *pb.RangeRequest) (*mvcc.Range, error) {
	keys, err := spanOf(r.GetKey(), r.GetRangeEnd())
	if err != nil {
		return nil, err
	}
	field, knownField := sortFields[r.SortTarget]
	if _, knownOrder := pb.RangeRequest_SortOrder_name[int32(r.SortOrder)]; !knownField || !knownOrder {
		return nil, rpctypes.ErrGRPCInvalidSortOption
	}
	selection := mvcc.Selection{
		Limit: max(r.Limit, 0), SortBy: field, Descending: r.SortOrder == pb.RangeRequest_DESCEND, KeysOnly: r.KeysOnly, CountOnly: r.CountOnly,
		Created: mvcc.Bounds{Min: r.MinCreateRevision, Max: r.MaxCreateRevision}, Modified: mvcc.Bounds{Min: r.MinModRevision, Max: r.MaxModRevision},
	}
	selection.SortsFirstKeys = r.SortOrder == pb.RangeRequest_NONE && !selection.Filters()
	return &mvcc.Range{Span: keys, Selection: selection, Revision: max(r.Revision, 0)}, nil
}

func putOf(r *pb.PutRequest) (*mvcc.Put, error) {
	switch {
	case len(r.GetKey()) == 0:
		return nil, rpctypes.ErrGRPCEmptyKey
	case len(r.Key) > mvcc.MaxKey:
		return nil, errKeyTooLong
	case r.IgnoreValue && len(r.Value) > 0:
		return nil, rpctypes.ErrGRPCValueProvided
	case r.IgnoreLease && r.Lease != 0:
		return nil, rpctypes.ErrGRPCLeaseProvided
	}
	return &mvcc.Put{Key: string(r.Key), Value: r.Value, Lease: r.Lease, KeepValue: r.IgnoreValue, KeepLease: r.IgnoreLease, WithPrevious: r.PrevKv}, nil
}

func deleteOf(r *pb.DeleteRangeRequest) (*mvcc.Delete, error) {
	keys, err := spanOf(r.GetKey(), r.GetRangeEnd())
	return &mvcc.Delete{Span: keys, WithPrevious: r.GetPrevKv()}, err
}

var relations = map[pb.Compare_CompareResult]mvcc.Relation{
	pb.Compare_EQUAL: mvcc.Equal, pb.Compare_GREATER: mvcc.Greater, pb.Compare_LESS: mvcc.Less, pb.Compare_NOT_EQUAL: mvcc.NotEqual,
}

func compareOf(c *pb.Compare) (compare mvcc.Compare, err error) {
	var known bool
	compare.Relation, known = relations[c.GetResult()]
	switch c.GetTarget() {
	case pb.Compare_VERSION:
		compare.Field, compare.Number = mvcc.FieldPuts, c.GetVersion()
	case pb.Compare_CREATE:
		compare.Field, compare.Number = mvcc.FieldCreated, c.GetCreateRevision()
	case pb.Compare_MOD:
		compare.Field, compare.Number = mvcc.FieldModified, c.GetModRevision()
	case pb.Compare_LEASE:
		compare.Field, compare.Number = mvcc.FieldLease, c.GetLease()
	case pb.Compare_VALUE:
		compare.Field, compare.Value = mvcc.FieldValue, c.GetValue()
	default:
		known = false
	}
	compare.Span, err = spanOf(c.GetKey(), c.GetRangeEnd())
	if err == nil && !known {
		err = status.Error(codes.InvalidArgument, "a comparison has an unknown target or result")
	}
	return compare, err
}

// txnBuilder counts the parts of a whole transaction.
type txnBuilder struct{ items int }

// txn allows each list so many operations, less those of the longest list at each level above.
func (b *txnBuilder) txn(r *pb.TxnRequest, allowed, depth int) (*mvcc.Txn, error) {
	longest := max(len(r.GetCompare()), len(r.GetSuccess()), len(r.GetFailure()))
	b.items += len(r.GetCompare()) + len(r.GetSuccess()) + len(r.GetFailure())
	if longest > allowed || b.items > mvcc.MaxOps || depth > mvcc.MaxDepth {
		return nil, rpctypes.ErrGRPCTooManyOps
	}
	txn := new(mvcc.Txn)
	for _, c := range r.GetCompare() {
		compare, err := compareOf(c)
		if err != nil {
			return nil, err
		}
		txn.If = append(txn.If, compare)
	}
	var thenErr, elseErr error
	txn.Then, thenErr = b.ops(r.GetSuccess(), allowed-longest, depth)
	txn.Else, elseErr = b.ops(r.GetFailure(), allowed-longest, depth)
	return txn, cmp.Or(thenErr, elseErr)
}

func (b *txnBuilder) ops(requests []*pb.RequestOp, allowed, depth int) (ops []mvcc.Op, err error) {
	for _, request := range requests {
		var op mvcc.Op
		switch r := request.GetRequest().(type) {
		case *pb.RequestOp_RequestRange:
			op.Range, err = rangeOf(r.RequestRange)
		case *pb.RequestOp_RequestPut:
			op.Put, err = putOf(r.RequestPut)
		case *pb.RequestOp_RequestDeleteRange:
			op.Delete, err = deleteOf(r.RequestDeleteRange)
		case *pb.RequestOp_RequestTxn:
			op.Txn, err = b.txn(r.RequestTxn, allowed, depth+1)
		default:
			err = rpctypes.ErrGRPCKeyNotFound // as etcd says of an empty operation
		}
		if err != nil {
			return nil, err
		}
		ops = append(ops, op)
	}
	return ops, nil
}
