package etcdclients

import (
	"context"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
)

func TestCallsThatStallOrSwellHoldNobodyUp(t *testing.T) {
	t.Parallel()
	n, ctx := newNetwork(t), t.Context()
	c := connect(t, n.Etcd)
	for range 4000 {
		must(t, errorOf(c.ActiveConnection().NewStream(ctx, &grpc.StreamDesc{ClientStreams: true}, "/etcdserverpb.KV/Put")))
	}
	for i := range 8 {
		must(t, errorOf(c.Put(ctx, fmt.Sprint("k", i), strings.Repeat("x", 1<<20))))
	}
	rereads := slices.Repeat([]clientv3.Op{clientv3.OpGet("k", clientv3.WithPrefix(), clientv3.WithRev(9))}, 100)
	contains(t, fmt.Sprint(errorOf(c.Txn(ctx).Then(rereads...).Commit())), "read it in pages")
	swollen := &pb.TxnRequest{Compare: slices.Repeat([]*pb.Compare{{}}, 700_000)}
	var all errgroup.Group
	for range 16 {
		all.Go(func() error { return errorOf(c.Get(ctx, "k", clientv3.WithPrefix())) })
		all.Go(func() error {
			expectError(t, "a swollen transaction", errorOf(pb.NewKVClient(c.ActiveConnection()).Txn(ctx, swollen)), rpctypes.ErrGRPCTooManyOps)
			return nil
		})
	}
	must(t, all.Wait())
	expectModestMemory(t, n)
}

func expectModestMemory(t *testing.T, n *network) {
	if peak := peakMiB(t, n.EtcdPID); peak > 256 {
		t.Errorf("the gateway used %d MiB", peak)
	}
}

func peakMiB(t *testing.T, pid int) (peak int) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		t.Skip("this system does not say how much memory a process has used")
	}
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	_, err = fmt.Sscan(rest, &peak)
	must(t, err)
	return peak >> 10
}

func TestAThousandWatchesAndLargeWritesFitInMemory(t *testing.T) {
	t.Parallel()
	const watches, writes = 1000, 8
	n, ctx := newNetwork(t), t.Context()
	c := connect(t, n.Etcd)
	var all errgroup.Group
	for i := range watches {
		// Watches share a stream unless their metadata differ.
		own := metadata.AppendToOutgoingContext(ctx, "stream", fmt.Sprint(i%500))
		events := c.Watch(own, "shared", clientv3.WithRev(2), clientv3.WithPrevKV())
		all.Go(func() error {
			for seen := 0; seen < writes; {
				response := <-events
				if len(response.Events) == 0 {
					return fmt.Errorf("watch %d gives %w", i, response.Err())
				}
				seen += len(response.Events)
			}
			return nil
		})
	}
	for range writes {
		must(t, errorOf(c.Put(ctx, "shared", strings.Repeat("x", 48<<10))))
	}
	must(t, all.Wait())
	large := strings.Repeat("x", 1<<20)
	for i := range 128 {
		all.Go(func() error { return errorOf(c.Put(ctx, fmt.Sprint("large/", i%4), large)) })
	}
	must(t, all.Wait())
	expectModestMemory(t, n)
}

// stallingConn stops writing once it has written its share, as if its machine had lost power.
type stallingConn struct {
	net.Conn
	left    int
	onStall func()
}

func (c *stallingConn) Write(data []byte) (int, error) {
	c.left -= len(data)
	if c.left < 0 {
		c.onStall()
		return 0, net.ErrClosed
	}
	return c.Conn.Write(data)
}

func TestHalfSentRequestsHoldBoundedMemory(t *testing.T) {
	t.Parallel()
	const senders, valueBytes, fitInRoom = 64, 1400 << 10, 11
	n, ctx := newNetwork(t), t.Context()
	var stalled atomic.Int64
	stall := func() {
		stalled.Add(1)
		<-ctx.Done()
	}
	dial := func(ctx context.Context, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		return &stallingConn{conn, valueBytes * 9 / 10, stall}, err
	}
	large := &pb.PutRequest{Key: []byte("large"), Value: make([]byte, valueBytes)}
	for range senders {
		conn, err := grpc.NewClient("passthrough:"+strings.TrimPrefix(n.Etcd, "http://"),
			grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithContextDialer(dial))
		must(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		go func() { _, _ = pb.NewKVClient(conn).Put(ctx, large) }()
	}
	await(t, func() error {
		if count := stalled.Load(); count < fitInRoom {
			return fmt.Errorf("only %d requests have begun to arrive", count)
		}
		return nil
	})
	c := connect(t, n.Etcd)
	for range 100 {
		must(t, errorOf(c.Put(ctx, "small", "goes on")))
	}
	// A slow run of this test may see the first of them time out, and as many follow.
	if count := stalled.Load(); count > 2*fitInRoom {
		t.Errorf("the gateway has taken in most of %d requests", count)
	}
}

func TestCallsBeyondTheLimitAreRefusedUntilOthersEnd(t *testing.T) {
	t.Parallel()
	const mostCalls = 5000
	n := newNetwork(t)
	conn := connect(t, n.Etcd).ActiveConnection()
	status := func() error { return errorOf(pb.NewMaintenanceClient(conn).Status(t.Context(), &pb.StatusRequest{})) }
	ctx, endStreams := context.WithCancel(t.Context())
	defer endStreams()
	for range mostCalls {
		stream, err := pb.NewWatchClient(conn).Watch(ctx)
		must(t, err)
		must(t, stream.Send(createWatch(&pb.WatchCreateRequest{StartRevision: 1})))
		must(t, errorOf(stream.Recv()))
	}
	expectError(t, "one call more", status(), rpctypes.ErrGRPCRequestTooManyRequests)
	expectModestMemory(t, n)
	endStreams()
	await(t, status)
}

func createWatch(r *pb.WatchCreateRequest) *pb.WatchRequest {
	return &pb.WatchRequest{RequestUnion: &pb.WatchRequest_CreateRequest{CreateRequest: r}}
}

func TestWatchesShareOneRoomAndTheirRequestsAreSmall(t *testing.T) {
	t.Parallel()
	const streams, eachCreates = 32, 300
	n := newNetwork(t)
	watcher := pb.NewWatchClient(connect(t, n.Etcd).ActiveConnection())
	create := func(stream pb.Watch_WatchClient, r *pb.WatchCreateRequest) (refusal string, err error) {
		_ = stream.Send(createWatch(r)) // Recv gives the reason for a failure
		response, err := stream.Recv()
		return response.GetCancelReason(), err
	}
	swollen, err := watcher.Watch(t.Context())
	must(t, err)
	_, err = create(swollen, &pb.WatchCreateRequest{Filters: make([]pb.WatchCreateRequest_FilterType, 1<<20)})
	contains(t, fmt.Sprint(err), "larger than max")

	long := &pb.WatchCreateRequest{Key: []byte(strings.Repeat("a", 2000)), RangeEnd: []byte(strings.Repeat("b", 2000))}
	ctx, endStreams := context.WithCancel(t.Context())
	defer endStreams()
	var refused atomic.Int64
	var all errgroup.Group
	for range streams {
		stream, err := watcher.Watch(ctx)
		must(t, err)
		all.Go(func() error {
			for range eachCreates {
				refusal, err := create(stream, long)
				if err != nil {
					return err
				}
				if strings.Contains(refusal, "too many watches") {
					refused.Add(1)
				}
			}
			return nil
		})
	}
	must(t, all.Wait())
	if created := streams*eachCreates - refused.Load(); created < 7000 || created > 8400 {
		t.Errorf("%d watches of 4,000 bytes fit into 32 MiB", created)
	}

	endStreams()
	later, err := watcher.Watch(t.Context())
	must(t, err)
	await(t, func() error {
		refusal, err := create(later, long)
		if err == nil && refusal != "" {
			return fmt.Errorf("ended streams still hold the room: %s", refusal)
		}
		return err
	})
}
