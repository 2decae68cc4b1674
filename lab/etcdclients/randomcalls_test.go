package etcdclients

import (
	"fmt"
	"math/rand/v2"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
)

// dice makes random requests over a few keys and leases, with now and then one that is wrong.
type dice struct {
	*rand.Rand
	// revision is about the present one.
	revision int64
}

func (d *dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func (d *dice) key() []byte {
	if d.oneIn(150) {
		return nil
	}
	// With at most twelve keys, etcd's sort leaves ties in the order of the keys.
	keys := []string{"\x00", "a", "a\x00", "a/1", "a/2", "a/3", "a0", "b", "b/1", "c", "\xff", "\xff\xff"}
	return []byte(keys[d.IntN(len(keys))])
}

func (d *dice) end() []byte {
	switch d.IntN(5) {
	case 0:
		return []byte{0}
	case 1, 2:
		return d.key()
	}
	return nil
}

func (d *dice) value() []byte {
	if d.oneIn(8) {
		return nil
	}
	return fmt.Append(nil, d.IntN(5))
}

func (d *dice) lease() int64 { return []int64{1, 2, 3, -4}[d.IntN(4)] }

func (d *dice) nearbyRevision() int64 { return max(d.revision+2-d.Int64N(25), 0) }

func (d *dice) sometimes(n int, value int64) int64 {
	if d.oneIn(n) {
		return value
	}
	return 0
}

func (d *dice) rangeRequest() *pb.RangeRequest {
	r := &pb.RangeRequest{
		Key: d.key(), RangeEnd: d.end(), Limit: d.sometimes(2, d.Int64N(5)-1), Revision: d.sometimes(3, d.nearbyRevision()),
		KeysOnly: d.oneIn(5), CountOnly: d.oneIn(10), Serializable: d.oneIn(5),
		MinModRevision: d.sometimes(10, d.nearbyRevision()), MaxModRevision: d.sometimes(10, d.nearbyRevision()),
		MinCreateRevision: d.sometimes(10, d.nearbyRevision()), MaxCreateRevision: d.sometimes(10, d.nearbyRevision()),
	}
	if d.oneIn(2) {
		r.SortOrder, r.SortTarget = pb.RangeRequest_SortOrder(d.IntN(3)), pb.RangeRequest_SortTarget(d.IntN(5)+int(d.sometimes(50, 9)))
	}
	return r
}

func (d *dice) putRequest() *pb.PutRequest {
	r := &pb.PutRequest{Key: d.key(), Value: d.value(), Lease: d.sometimes(4, d.lease()), PrevKv: d.oneIn(2), IgnoreValue: d.oneIn(15), IgnoreLease: d.oneIn(15)}
	if r.IgnoreValue && !d.oneIn(5) {
		r.Value = nil
	}
	return r
}

func (d *dice) deleteRequest() *pb.DeleteRangeRequest {
	r := &pb.DeleteRangeRequest{Key: d.key(), PrevKv: d.oneIn(2)}
	if d.oneIn(3) {
		r.RangeEnd = d.end()
	}
	return r
}

func (d *dice) compare() *pb.Compare {
	c := &pb.Compare{Key: d.key(), Result: pb.Compare_CompareResult(d.IntN(4)), Target: pb.Compare_CompareTarget(d.IntN(5))}
	if d.oneIn(3) {
		c.RangeEnd = d.end()
	}
	switch c.Target {
	case pb.Compare_VERSION:
		c.TargetUnion = &pb.Compare_Version{Version: d.Int64N(4)}
	case pb.Compare_CREATE:
		c.TargetUnion = &pb.Compare_CreateRevision{CreateRevision: d.sometimes(2, d.nearbyRevision())}
	case pb.Compare_MOD:
		c.TargetUnion = &pb.Compare_ModRevision{ModRevision: d.sometimes(2, d.nearbyRevision())}
	case pb.Compare_VALUE:
		c.TargetUnion = &pb.Compare_Value{Value: d.value()}
	case pb.Compare_LEASE:
		c.TargetUnion = &pb.Compare_Lease{Lease: d.sometimes(2, d.lease())}
	}
	return c
}

func (d *dice) txnRequest(depth int) *pb.TxnRequest {
	r := &pb.TxnRequest{Success: d.ops(depth), Failure: d.ops(depth)}
	for range d.IntN(3) {
		r.Compare = append(r.Compare, d.compare())
	}
	return r
}

func (d *dice) ops(depth int) (ops []*pb.RequestOp) {
	for range d.IntN(4) {
		op := new(pb.RequestOp)
		switch choice := d.IntN(7); {
		case choice < 2:
			op.Request = &pb.RequestOp_RequestPut{RequestPut: d.putRequest()}
		case choice == 2:
			op.Request = &pb.RequestOp_RequestDeleteRange{RequestDeleteRange: d.deleteRequest()}
		case choice == 3 && depth < 3:
			op.Request = &pb.RequestOp_RequestTxn{RequestTxn: d.txnRequest(depth + 1)}
		default:
			op.Request = &pb.RequestOp_RequestRange{RequestRange: d.rangeRequest()}
		}
		ops = append(ops, op)
	}
	return ops
}

func (d *dice) watchRequest() *pb.WatchCreateRequest {
	r := &pb.WatchCreateRequest{Key: d.key(), RangeEnd: d.end(), StartRevision: d.sometimes(2, d.nearbyRevision()), PrevKv: d.oneIn(2)}
	if d.oneIn(3) {
		r.Filters = append(r.Filters, pb.WatchCreateRequest_FilterType(d.IntN(2)))
	}
	return r
}
