package etcdclients

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"google.golang.org/grpc"
)

// store is either system, beneath any client library.
type store struct {
	pb.KVClient
	pb.LeaseClient
	pb.WatchClient
}

func storeAt(conn *grpc.ClientConn) store {
	return store{pb.NewKVClient(conn), pb.NewLeaseClient(conn), pb.NewWatchClient(conn)}
}

// pair sends each call to etcd and to Quorate.
type pair struct {
	t            *testing.T
	theirs, ours store
	// seen counts the kinds of answer, so that the test cannot pass by errors alone.
	seen map[string]int
}

var identities = regexp.MustCompile(`"(cluster_id|member_id|raft_term)":\d+,?`)

func describe[T any](answer T, err error) string {
	if err != nil {
		return err.Error()
	}
	text, _ := json.Marshal(answer)
	return strings.ReplaceAll(identities.ReplaceAllString(string(text), ""), ",}", "}")
}

func both[Request fmt.Stringer, Response any](p pair, request Request, call func(store, context.Context, Request, ...grpc.CallOption) (Response, error)) (Response, error) {
	p.t.Helper()
	want, wantErr := call(p.theirs, p.t.Context(), request)
	got, gotErr := call(p.ours, p.t.Context(), request)
	if describe(got, gotErr) != describe(want, wantErr) {
		p.t.Fatalf("%T %s\n   etcd: %s\nQuorate: %s", request, request, describe(want, wantErr), describe(got, gotErr))
	}
	p.seen[fmt.Sprint(wantErr)]++
	return want, wantErr
}

// timeToLive leaves out the seconds that remain, and sorts the keys, which etcd gives in any order.
func timeToLive(s store, ctx context.Context, r *pb.LeaseTimeToLiveRequest, _ ...grpc.CallOption) (*pb.LeaseTimeToLiveResponse, error) { //nolint:revive // it has the shape of a method expression
	answer, err := s.LeaseTimeToLive(ctx, r)
	if err == nil {
		answer.TTL = min(answer.TTL, 1)
		slices.SortFunc(answer.Keys, bytes.Compare)
	}
	return answer, err
}

func leases(s store, ctx context.Context, r *pb.LeaseLeasesRequest, _ ...grpc.CallOption) (*pb.LeaseLeasesResponse, error) { //nolint:revive // as above
	answer, err := s.LeaseLeases(ctx, r)
	if err == nil {
		slices.SortFunc(answer.Leases, func(a, b *pb.LeaseStatus) int { return cmp.Compare(a.ID, b.ID) })
	}
	return answer, err
}

func renew(s store, ctx context.Context, r *pb.LeaseKeepAliveRequest, _ ...grpc.CallOption) (*pb.LeaseKeepAliveResponse, error) { //nolint:revive // as above
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := s.LeaseKeepAlive(ctx)
	if err == nil {
		err = stream.Send(r)
	}
	if err != nil {
		return nil, err
	}
	return stream.Recv()
}

func (p pair) randomCall(d *dice) {
	switch choice := d.IntN(100); {
	case choice < 25:
		_, _ = both(p, d.putRequest(), store.Put)
	case choice < 50:
		if answer, err := both(p, d.rangeRequest(), store.Range); err == nil {
			d.revision = answer.Header.Revision
		}
	case choice < 57:
		_, _ = both(p, d.deleteRequest(), store.DeleteRange)
	case choice < 87:
		if txn := d.txnRequest(0); !putsIntoOpenDelete(txn.Success) && !putsIntoOpenDelete(txn.Failure) {
			_, _ = both(p, txn, store.Txn)
		}
	case choice < 92:
		_, _ = both(p, &pb.LeaseGrantRequest{ID: d.lease(), TTL: 3600 + d.sometimes(10, 1<<40)}, store.LeaseGrant)
	case choice < 94:
		_, _ = both(p, &pb.LeaseRevokeRequest{ID: d.lease()}, store.LeaseRevoke)
	case choice < 97:
		_, _ = both(p, &pb.LeaseTimeToLiveRequest{ID: d.lease(), Keys: d.oneIn(2)}, timeToLive)
	case choice < 98:
		_, _ = both(p, &pb.LeaseLeasesRequest{}, leases)
	default:
		_, _ = both(p, &pb.LeaseKeepAliveRequest{ID: d.lease()}, renew)
	}
}

// putsIntoOpenDelete finds a put of a key that a delete without an upper end also covers. etcd refuses
// such an overlap for every other range. It lets this one through, and can then crash. The manual lists the difference.
func putsIntoOpenDelete(ops []*pb.RequestOp) bool {
	ops = flatten(ops)
	for _, op := range ops {
		deletion := op.GetRequestDeleteRange()
		if string(deletion.GetRangeEnd()) != "\x00" {
			continue
		}
		for _, other := range ops {
			if put := other.GetRequestPut(); put != nil && bytes.Compare(put.Key, deletion.Key) >= 0 {
				return true
			}
		}
	}
	return false
}

// flatten adds the operations of nested transactions.
func flatten(ops []*pb.RequestOp) []*pb.RequestOp {
	all := slices.Clone(ops)
	for _, op := range ops {
		nested := op.GetRequestTxn()
		all = append(all, flatten(nested.GetSuccess())...)
		all = append(all, flatten(nested.GetFailure())...)
	}
	return all
}

// watched is one watch, and what it has said.
type watched struct {
	stream pb.Watch_WatchClient
	said   []string
	ended  bool
}

func watchOn(ctx context.Context, t *testing.T, s store, r *pb.WatchCreateRequest) *watched {
	stream, err := s.Watch(ctx)
	must(t, err)
	must(t, stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: r}}))
	created, err := stream.Recv()
	must(t, err)
	return &watched{stream: stream, said: []string{describe(created, nil)}, ended: created.Canceled}
}

// drain reads until the watch has told of a revision, or has ended. How events are grouped is left out.
func (w *watched) drain(t *testing.T, through int64) {
	stop := make(chan struct{})
	defer close(stop)
	go func() {
		// etcd drops a request that comes before the watch has caught up.
		for w.stream.Send(&pb.WatchRequest{RequestUnion: &pb.WatchRequest_ProgressRequest{ProgressRequest: &pb.WatchProgressRequest{}}}) == nil {
			select {
			case <-stop:
				return
			case <-time.After(20 * time.Millisecond):
			}
		}
	}()
	for !w.ended {
		answer, err := w.stream.Recv()
		must(t, err)
		for _, event := range answer.Events {
			w.said = append(w.said, event.String())
		}
		if answer.Canceled {
			w.said = append(w.said, fmt.Sprint("cancelled at ", answer.CompactRevision, answer.CancelReason))
		}
		w.ended = answer.Canceled || answer.WatchId == -1 && answer.Header.Revision >= through
	}
}

// round makes calls under a few watches. It compacts only between rounds, as a watch that lags behind a
// compaction is cancelled by chance.
func (p pair) round(d *dice) {
	ctx, cancel := context.WithTimeout(p.t.Context(), time.Minute)
	defer cancel()
	var requests []*pb.WatchCreateRequest
	var theirs, ours []*watched
	for call := range 60 {
		if call%15 == 0 {
			r := d.watchRequest()
			requests, theirs, ours = append(requests, r), append(theirs, watchOn(ctx, p.t, p.theirs, r)), append(ours, watchOn(ctx, p.t, p.ours, r))
		}
		p.randomCall(d)
	}
	// Each watch has begun by then.
	for range 3 {
		answer, _ := both(p, &pb.PutRequest{Key: []byte("c")}, store.Put)
		d.revision = answer.Header.Revision
	}
	for i, r := range requests {
		theirs[i].drain(p.t, d.revision)
		ours[i].drain(p.t, d.revision)
		if !slices.Equal(theirs[i].said, ours[i].said) {
			p.t.Fatalf("the watch %s\n   etcd: %s\nQuorate: %s", r, strings.Join(theirs[i].said, "\n\t"), strings.Join(ours[i].said, "\n\t"))
		}
		p.seen["events"] += len(theirs[i].said) - 1
	}
}

func TestRandomCallsGiveWhatEtcdGives(t *testing.T) {
	t.Parallel()
	protocols, rounds := []string{"poe", "pbft"}, 30
	if *thorough {
		protocols, rounds = []string{"poe", "pbft", "poe-linear", "rcc", "pvp", "geobft"}, 60
	}
	for seed, protocol := range protocols {
		t.Run(protocol, func(t *testing.T) {
			p := pair{t: t, seen: map[string]int{}}
			p.theirs = storeAt(connect(t, startEtcd(t, 1)...).ActiveConnection())
			p.ours = storeAt(connect(t, newNetwork(t, "--protocol", protocol).Etcd).ActiveConnection())
			d := &dice{Rand: rand.New(rand.NewPCG(uint64(seed), 1))}
			for range rounds {
				p.round(d)
				for range d.IntN(3) {
					_, _ = both(p, &pb.CompactionRequest{Revision: d.nearbyRevision(), Physical: true}, store.Compact)
				}
			}
			_, _ = both(p, &pb.PutRequest{Key: []byte("large"), Value: make([]byte, 1500<<10)}, store.Put)
			_, _ = both(p, &pb.PutRequest{Key: []byte("large"), Value: make([]byte, 1540<<10)}, store.Put)
			_, _ = both(p, &pb.TxnRequest{Compare: slices.Repeat([]*pb.Compare{{Key: []byte("a")}}, 129)}, store.Txn)
			if len(p.seen) < 14 || p.seen["<nil>"] < rounds*30 || p.seen["events"] < rounds*5 {
				t.Errorf("too few kinds of answer were compared: %v", p.seen)
			}
		})
	}
}
