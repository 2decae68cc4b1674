package etcdapi

import (
	"context"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/ledger/kv/mvcc"
)

func (s *Server) run(ctx context.Context, txn *mvcc.Txn) (*mvcc.Outcome, error) {
	data, err := s.execute(ctx, txn)
	if err != nil {
		return nil, err
	}
	return mvcc.DecodeOutcome(txn, data)
}

func (s *Server) put(ctx context.Context, r *pb.PutRequest) (*pb.PutResponse, error) {
	put, err := putOf(r)
	if err != nil {
		return nil, err
	}
	outcome, err := s.run(ctx, &mvcc.Txn{Then: []mvcc.Op{{Put: put}}})
	if err != nil {
		return nil, err
	}
	return putResponse(s.header(outcome.Revision), outcome.Results[0].Selected), nil
}

func (s *Server) deleteRange(ctx context.Context, r *pb.DeleteRangeRequest) (*pb.DeleteRangeResponse, error) {
	keys, err := deleteOf(r)
	if err != nil {
		return nil, err
	}
	outcome, err := s.run(ctx, &mvcc.Txn{Then: []mvcc.Op{{Delete: keys}}})
	if err != nil {
		return nil, err
	}
	return deleteResponse(s.header(outcome.Revision), outcome.Results[0].Selected), nil
}

// txn orders even a transaction that only reads, as that gives all its parts one exact revision.
func (s *Server) txn(ctx context.Context, r *pb.TxnRequest) (*pb.TxnResponse, error) {
	txn, err := new(txnBuilder).txn(r, s.MaxTxnOps, 1)
	if err == nil {
		err = checkOverlap(txn)
	}
	if err != nil {
		return nil, err
	}
	outcome, err := s.run(ctx, txn)
	if err != nil {
		return nil, err
	}
	call := &rangeCall{Server: s, mostBytes: largestPastInTxn}
	if err := call.fillInThePast(ctx, txn, outcome); err != nil {
		if wrote(txn, outcome) {
			return nil, status.Errorf(codes.DataLoss, "the transaction has made its writes at revision %d, but its read of the past failed: %v", outcome.Revision, err)
		}
		return nil, err
	}
	return txnResponse(s.header(outcome.Revision), txn, outcome), nil
}

// fillInThePast does the reads of which execution has only checked the revision.
func (c *rangeCall) fillInThePast(ctx context.Context, txn *mvcc.Txn, outcome *mvcc.Outcome) (err error) {
	for i, op := range txn.Branch(outcome.Succeeded) {
		result := &outcome.Results[i]
		if op.Txn != nil {
			err = c.fillInThePast(ctx, op.Txn, result.Nested)
		} else if op.Range != nil && op.Range.Revision > 0 {
			result.Selected, _, err = c.selectKeys(ctx, rpc.AtVersion(versionOf(op.Range.Revision)), op.Range)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func wrote(txn *mvcc.Txn, outcome *mvcc.Outcome) bool {
	for i, op := range txn.Branch(outcome.Succeeded) {
		result := outcome.Results[i]
		if op.Put != nil || op.Delete != nil && result.Count > 0 || op.Txn != nil && wrote(op.Txn, result.Nested) {
			return true
		}
	}
	return false
}

func (s *Server) compact(ctx context.Context, r *pb.CompactionRequest) (*pb.CompactionResponse, error) {
	reply, err := s.command(ctx, mvcc.Command{Verb: mvcc.Compact, Number: r.Revision})
	return &pb.CompactionResponse{Header: s.header(reply.Revision)}, err
}
