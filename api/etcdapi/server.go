// Package etcdapi serves etcd's v3 gRPC API from the ledger. docs/etcd.md says how it differs from etcd.
// It is not an API for other programs.
//
// It must not be linked with pubsub, since both register a file named rpc.proto.
package etcdapi

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"sync"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"golang.org/x/net/netutil"
	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
)

// Ledger is the network, as a client that checks every answer reaches it.
type Ledger interface {
	// Execute orders a transaction, and ReadEncoded runs one that writes nothing. Both are linearizable.
	Execute(ctx context.Context, txn []byte) (ledger.Result, error)
	ReadEncoded(ctx context.Context, txn []byte) (result ledger.Result, height uint64, err error)
	Range(ctx context.Context, at rpc.Moment, q ledger.RangeQuery) (page ledger.RangePage, version uint64, err error)
	// Updates waits a while for a change, and may return none.
	Updates(ctx context.Context, q ledger.UpdateQuery) (ledger.Updates, error)
	Epoch() *membership.Epoch
}

// Health is what has lately been heard from the validators.
type Health interface {
	// Problem says why no quorum answers, or is nil.
	Problem() error
	Height() uint64
}

// Options say how to serve.
type Options struct {
	// URLs are those of the gateways that clients may use, with this one's first.
	URLs []string
	// MaxTxnOps is as etcd's --max-txn-ops.
	MaxTxnOps int
	// ProgressInterval is how often a quiet watch that asks for it is told the revision.
	ProgressInterval time.Duration
	// TLS is nil for none.
	TLS *tls.Config
	Log *slog.Logger
}

// The defaults of Options.
const (
	DefaultMaxTxnOps        = 128
	DefaultProgressInterval = 5 * time.Second
)

const (
	// callTimeout is how long a call waits for the validators, as it does in etcd.
	callTimeout = 7 * time.Second
	// A window that never grows keeps the calls that wait for room from buffering their requests.
	streamWindow     = 64 << 10
	connectionWindow = 4 << 20
	// workers keeps goroutines, whose stacks have grown already, for so many calls at once.
	workers = 512
	// mostCalls counts streams too. It is the backlog at which etcd refuses requests.
	mostCalls       = 5000
	mostConnections = 2000
	largestHeaders  = 16 << 10
)

// Server is a gateway for etcd's clients.
type Server struct {
	Options
	ledger Ledger
	health Health
	grpc   *grpc.Server
	routes map[string]handler
	// clusterID and memberID are for the header of each response.
	clusterID, memberID uint64

	// These bound what all clients together can make the server hold.
	calls, arrivals, requests *semaphore.Weighted
	ranges, largeRanges       *semaphore.Weighted
	watchBytes, spareRenewals *semaphore.Weighted

	feed    *feed
	catchUp *catchUp
	leases  *leaseTimers

	// running ends when the server begins to stop.
	running context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// New returns a server that does not serve yet.
func New(l Ledger, health Health, o Options) *Server {
	s := &Server{
		Options: o, ledger: l, health: health, clusterID: idOf(l.Epoch().LatestEra().Network.String()), memberID: idOf(o.URLs[0]),
		calls: semaphore.NewWeighted(mostCalls), arrivals: semaphore.NewWeighted(arrivalRoom), requests: semaphore.NewWeighted(requestRoom),
		ranges: semaphore.NewWeighted(mostRanges), largeRanges: semaphore.NewWeighted(1),
		watchBytes: semaphore.NewWeighted(watchRoom), spareRenewals: semaphore.NewWeighted(spareRenewals),
		feed: newFeed(l), catchUp: newCatchUp(l), leases: newLeaseTimers(),
	}
	s.running, s.stop = context.WithCancel(context.Background())
	s.routes = map[string]handler{
		pb.KV_Range_FullMethodName:                 unary(s, s.rangeKeys),
		pb.KV_Put_FullMethodName:                   unary(s, s.put),
		pb.KV_DeleteRange_FullMethodName:           unary(s, s.deleteRange),
		pb.KV_Txn_FullMethodName:                   unary(s, s.txn),
		pb.KV_Compact_FullMethodName:               unary(s, s.compact),
		pb.Watch_Watch_FullMethodName:              s.watch,
		pb.Lease_LeaseGrant_FullMethodName:         unary(s, s.grant),
		pb.Lease_LeaseRevoke_FullMethodName:        unary(s, s.revoke),
		pb.Lease_LeaseKeepAlive_FullMethodName:     s.keepAlive,
		pb.Lease_LeaseTimeToLive_FullMethodName:    unary(s, s.timeToLive),
		pb.Lease_LeaseLeases_FullMethodName:        unary(s, s.listLeases),
		pb.Cluster_MemberList_FullMethodName:       unary(s, s.memberList),
		pb.Maintenance_Status_FullMethodName:       unary(s, s.status),
		pb.Maintenance_Alarm_FullMethodName:        unary(s, s.alarm),
		grpc_health_v1.Health_Check_FullMethodName: unary(s, s.checkHealth),
	}
	options := []grpc.ServerOption{
		grpc.UnknownServiceHandler(s.route), grpc.ForceServerCodecV2(newSharingCodec()), grpc.MaxHeaderListSize(largestHeaders),
		grpc.StaticStreamWindowSize(streamWindow), grpc.StaticConnWindowSize(connectionWindow), grpc.NumStreamWorkers(workers),
		// By default a client is dropped for pinging every 30 s, as Kubernetes does.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: time.Minute, Timeout: 20 * time.Second}),
	}
	if o.TLS != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(o.TLS)))
	}
	s.grpc = grpc.NewServer(options...)
	return s
}

// Serve serves until the context ends. It then ends the streams, and finishes the calls that it has taken.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	s.workers.Go(s.expireLeases)
	s.workers.Go(func() {
		select {
		case <-ctx.Done():
		case <-s.running.Done():
		}
		s.stop()
		overdue := time.AfterFunc(callTimeout, s.grpc.Stop)
		defer overdue.Stop()
		s.grpc.GracefulStop()
	})
	err := s.grpc.Serve(netutil.LimitListener(listener, mostConnections))
	s.stop()
	s.workers.Wait()
	if errors.Is(err, grpc.ErrServerStopped) {
		return nil
	}
	return err
}

func (s *Server) header(revision int64) *pb.ResponseHeader {
	return &pb.ResponseHeader{ClusterId: s.clusterID, MemberId: s.memberID, Revision: revision, RaftTerm: s.term()}
}

func (s *Server) term() uint64 { return s.ledger.Epoch().Number + 1 }

// leaderPatience is how long no quorum must have answered, before the streams that require a leader are ended.
const leaderPatience = 2 * time.Second

// attend waits for the first error of a stream's goroutines, and ends the stream if the server cannot go on.
func (s *Server) attend(ctx context.Context, failed <-chan error) error {
	var checks <-chan time.Time
	if requiresLeader(ctx) {
		ticker := time.NewTicker(leaderPatience / 4)
		defer ticker.Stop()
		checks = ticker.C
	}
	for inTouch := time.Now(); time.Since(inTouch) < leaderPatience; {
		select {
		case err := <-failed:
			return err
		case <-ctx.Done():
			return ctx.Err()
		case <-s.running.Done():
			return rpctypes.ErrGRPCStopped
		case <-checks:
		}
		if s.health.Problem() == nil {
			inTouch = time.Now()
		}
	}
	return rpctypes.ErrGRPCNoLeader
}
