package etcdapi

import (
	"context"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"sync"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"github.com/quorate-net/quorate/ledger/kv/mvcc"
)

const (
	// These are etcd's bounds on a time to live, in seconds.
	shortestTTL = 2
	longestTTL  = 9_000_000_000
	// Each stream can have one renewal in progress. It may have mostRenewals, while the spare ones of all last.
	mostRenewals  = 256
	spareRenewals = 2048
)

func (s *Server) grant(ctx context.Context, r *pb.LeaseGrantRequest) (*pb.LeaseGrantResponse, error) {
	if r.TTL > longestTTL {
		return nil, rpctypes.ErrGRPCLeaseTTLTooLarge
	}
	id, ttl := r.ID, max(r.TTL, shortestTTL)
	if id == 0 {
		id = 1 + rand.Int64N(math.MaxInt64)
	}
	reply, err := s.command(ctx, mvcc.Command{Verb: mvcc.Grant, Lease: id, Number: ttl})
	if err != nil {
		return nil, err
	}
	s.leases.see(reply.Leases[0])
	return &pb.LeaseGrantResponse{Header: s.header(reply.Revision), ID: id, TTL: ttl}, nil
}

func (s *Server) revoke(ctx context.Context, r *pb.LeaseRevokeRequest) (*pb.LeaseRevokeResponse, error) {
	reply, err := s.revokeAt(ctx, r.ID, 0)
	return &pb.LeaseRevokeResponse{Header: s.header(reply.Revision)}, err
}

// revokeAt revokes a lease if it has the stamp, or in any case if that is 0.
func (s *Server) revokeAt(ctx context.Context, id, stamp int64) (mvcc.Reply, error) {
	for {
		reply, err := s.command(ctx, mvcc.Command{Verb: mvcc.Revoke, Lease: id, Number: stamp})
		if err != nil || !reply.Unfinished {
			return reply, err
		}
	}
}

// keepAlive renews several leases at once, as a client sends all its renewals on one stream.
func (s *Server) keepAlive(stream grpc.ServerStream) error {
	failed := make(chan error, 1)
	go func() { offer(failed, s.renewAll(stream, failed)) }()
	return s.attend(stream.Context(), failed)
}

func (s *Server) renewAll(stream grpc.ServerStream, failed chan<- error) error {
	var sending sync.Mutex
	var renewals errgroup.Group
	renewals.SetLimit(mostRenewals)
	answer := func(id int64) error {
		response, err := s.renew(stream.Context(), id)
		if err != nil {
			offer(failed, err)
			return err
		}
		sending.Lock()
		defer sending.Unlock()
		return stream.SendMsg(response)
	}
	for {
		request := new(pb.LeaseKeepAliveRequest)
		err := receiveNext(stream.Context(), request)
		if errors.Is(err, io.EOF) {
			return renewals.Wait()
		}
		if err != nil {
			return err
		}
		id := request.ID
		if s.spareRenewals.TryAcquire(1) {
			renewals.Go(func() error {
				defer s.spareRenewals.Release(1)
				return answer(id)
			})
		} else if err := answer(id); err != nil {
			return err
		}
	}
}

func (s *Server) renew(ctx context.Context, id int64) (*pb.LeaseKeepAliveResponse, error) {
	reply, err := s.command(ctx, mvcc.Command{Verb: mvcc.Renew, Lease: id})
	if errors.Is(err, rpctypes.ErrGRPCLeaseNotFound) {
		present, err := s.present(ctx, noKeys)
		return &pb.LeaseKeepAliveResponse{Header: s.header(present), ID: id}, err
	}
	if err != nil {
		return nil, err
	}
	s.leases.see(reply.Leases[0])
	return &pb.LeaseKeepAliveResponse{Header: s.header(reply.Revision), ID: id, TTL: reply.Leases[0].TTL}, nil
}

func (s *Server) timeToLive(ctx context.Context, r *pb.LeaseTimeToLiveRequest) (*pb.LeaseTimeToLiveResponse, error) {
	present, err := s.present(ctx, noKeys)
	if err != nil {
		return nil, err
	}
	inspect := mvcc.Command{Verb: mvcc.Inspect, Lease: r.ID}
	if r.Keys {
		inspect.Number = 1
	}
	response := &pb.LeaseTimeToLiveResponse{Header: s.header(present), ID: r.ID, TTL: -1}
	reply, err := s.ask(ctx, inspect)
	if errors.Is(err, rpctypes.ErrGRPCLeaseNotFound) {
		return response, nil
	}
	if err != nil {
		return nil, err
	}
	lease := reply.Leases[0]
	response.TTL, response.GrantedTTL = int64(s.leases.see(lease).Seconds()), lease.TTL
	for _, key := range reply.Keys {
		response.Keys = append(response.Keys, []byte(key))
	}
	return response, nil
}

func (s *Server) listLeases(ctx context.Context, _ *pb.LeaseLeasesRequest) (*pb.LeaseLeasesResponse, error) {
	present, err := s.present(ctx, noKeys)
	if err != nil {
		return nil, err
	}
	leases, err := s.allLeases(ctx)
	response := &pb.LeaseLeasesResponse{Header: s.header(present)}
	for _, lease := range leases {
		response.Leases = append(response.Leases, &pb.LeaseStatus{ID: lease.ID})
	}
	return response, err
}

func (s *Server) allLeases(ctx context.Context) (leases []mvcc.Lease, err error) {
	for from := int64(0); ; {
		reply, err := s.ask(ctx, mvcc.Command{Verb: mvcc.List, Lease: from})
		leases = append(leases, reply.Leases...)
		if err != nil || len(reply.Leases) < mvcc.MaxListed {
			return leases, err
		}
		from = leases[len(leases)-1].ID + 1
		if from == 0 {
			return leases, nil // the last id is all ones
		}
	}
}
