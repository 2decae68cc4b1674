package etcdapi

import (
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv/mvcc"
)

// These functions turn the ledger's results into etcd's responses. As in etcd, a header within a transaction has
// only the revision.

func keyValueOf(kv ledger.KeyValue) *mvccpb.KeyValue {
	return &mvccpb.KeyValue{
		Key: []byte(kv.Key), Value: kv.Value, CreateRevision: mvcc.Revision(kv.Created), ModRevision: mvcc.Revision(kv.Version),
		Version: int64(kv.Puts), Lease: kv.Lease,
	}
}

func keyValuesOf(items []ledger.KeyValue) []*mvccpb.KeyValue {
	converted := make([]*mvccpb.KeyValue, len(items))
	for i, item := range items {
		converted[i] = keyValueOf(item)
	}
	return converted
}

func rangeResponse(header *pb.ResponseHeader, s mvcc.Selected) *pb.RangeResponse {
	return &pb.RangeResponse{Header: header, Kvs: keyValuesOf(s.Items), More: s.More, Count: int64(s.Count)}
}

func putResponse(header *pb.ResponseHeader, s mvcc.Selected) *pb.PutResponse {
	response := &pb.PutResponse{Header: header}
	if len(s.Items) > 0 {
		response.PrevKv = keyValueOf(s.Items[0])
	}
	return response
}

func deleteResponse(header *pb.ResponseHeader, s mvcc.Selected) *pb.DeleteRangeResponse {
	return &pb.DeleteRangeResponse{Header: header, Deleted: int64(s.Count), PrevKvs: keyValuesOf(s.Items)}
}

func txnResponse(header *pb.ResponseHeader, txn *mvcc.Txn, outcome *mvcc.Outcome) *pb.TxnResponse {
	response := &pb.TxnResponse{Header: header, Succeeded: outcome.Succeeded}
	for i, op := range txn.Branch(outcome.Succeeded) {
		result, answer := outcome.Results[i], new(pb.ResponseOp)
		header := &pb.ResponseHeader{Revision: result.Revision}
		switch {
		case op.Range != nil:
			answer.Response = &pb.ResponseOp_ResponseRange{ResponseRange: rangeResponse(header, result.Selected)}
		case op.Put != nil:
			answer.Response = &pb.ResponseOp_ResponsePut{ResponsePut: putResponse(header, result.Selected)}
		case op.Delete != nil:
			answer.Response = &pb.ResponseOp_ResponseDeleteRange{ResponseDeleteRange: deleteResponse(header, result.Selected)}
		default:
			answer.Response = &pb.ResponseOp_ResponseTxn{ResponseTxn: txnResponse(header, op.Txn, result.Nested)}
		}
		response.Responses = append(response.Responses, answer)
	}
	return response
}
