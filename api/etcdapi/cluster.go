package etcdapi

import (
	"context"

	"github.com/cespare/xxhash/v2"
	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/health/grpc_health_v1"
)

// etcdVersion is what clients are told. Kubernetes asks for a watch's progress only if it is 3.5.13 or later.
const etcdVersion = "3.6.4"

func idOf(name string) uint64 { return xxhash.Sum64String(name) }

// memberList gives the gateways, since a client may replace its endpoints with the members' URLs.
func (s *Server) memberList(context.Context, *pb.MemberListRequest) (*pb.MemberListResponse, error) {
	response := &pb.MemberListResponse{Header: s.header(0)}
	for _, url := range s.URLs {
		response.Members = append(response.Members, &pb.Member{ID: idOf(url), Name: "quorate-etcd", ClientURLs: []string{url}})
	}
	return response, nil
}

// status names each gateway as the leader while a quorum answers.
func (s *Server) status(ctx context.Context, _ *pb.StatusRequest) (*pb.StatusResponse, error) {
	height := s.health.Height()
	response := &pb.StatusResponse{Header: s.header(0), Version: etcdVersion, RaftTerm: s.term(), RaftIndex: height, RaftAppliedIndex: height}
	if problem := s.health.Problem(); problem != nil {
		response.Errors = []string{rpctypes.ErrNoLeader.Error(), problem.Error()}
		return response, nil //nolint:nilerr // etcd reports that in the status too
	}
	present, err := s.present(ctx, noKeys)
	response.Header.Revision, response.Leader = present, s.memberID
	return response, err
}

// alarm has none to list or to disarm.
func (s *Server) alarm(_ context.Context, r *pb.AlarmRequest) (*pb.AlarmResponse, error) {
	if r.Action == pb.AlarmRequest_ACTIVATE {
		return nil, unimplemented(pb.Maintenance_Alarm_FullMethodName)
	}
	return &pb.AlarmResponse{Header: s.header(0)}, nil
}

func (s *Server) checkHealth(context.Context, *grpc_health_v1.HealthCheckRequest) (*grpc_health_v1.HealthCheckResponse, error) {
	serving := s.health.Problem() == nil && s.running.Err() == nil
	if !serving {
		return &grpc_health_v1.HealthCheckResponse{Status: grpc_health_v1.HealthCheckResponse_NOT_SERVING}, nil
	}
	return &grpc_health_v1.HealthCheckResponse{Status: grpc_health_v1.HealthCheckResponse_SERVING}, nil
}
