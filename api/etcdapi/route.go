package etcdapi

import (
	"context"
	"slices"
	"strings"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

// handler serves one method. Each is served as a stream, because gRPC would read the request of a unary method
// before there is room for it.
type handler func(grpc.ServerStream) error

func (s *Server) route(_ any, stream grpc.ServerStream) error {
	method, _ := grpc.MethodFromServerStream(stream)
	handle, found := s.routes[method]
	if !found {
		return unimplemented(method)
	}
	if s.health.Problem() != nil && requiresLeader(stream.Context()) {
		return rpctypes.ErrGRPCNoLeader
	}
	if !s.calls.TryAcquire(1) {
		return rpctypes.ErrGRPCRequestTooManyRequests
	}
	defer s.calls.Release(1)
	return s.explain(handle(stream))
}

func requiresLeader(ctx context.Context) bool {
	return slices.Contains(metadata.ValueFromIncomingContext(ctx, rpctypes.MetadataRequireLeaderKey), rpctypes.MetadataHasLeader)
}

// message is a pointer to a protobuf message.
type message[T any] interface {
	*T
	proto.Message
}

func unary[T any, Request message[T], Response proto.Message](s *Server, handle func(context.Context, Request) (Response, error)) handler {
	return func(stream grpc.ServerStream) error {
		request := Request(new(T))
		weight, err := s.receive(stream.Context(), request)
		if err != nil {
			return err
		}
		defer s.requests.Release(weight)
		response, err := handle(stream.Context(), request)
		if err != nil {
			return err
		}
		return stream.SendMsg(response)
	}
}

// remedies name the command that does the job of a method, by the start of the method's name.
var remedies = []struct{ method, remedy string }{
	{"/etcdserverpb.Auth/", "a gateway acts as one account, whose rights quorate account add sets"},
	{"/etcdserverpb.Cluster/MemberRemove", "use quorate member remove"},
	{"/etcdserverpb.Cluster/", "use quorate member add"},
	{"/etcdserverpb.Maintenance/Snapshot", "use quorate backup"},
	{"/etcdserverpb.Maintenance/Hash", "quorate status shows the last block's hash, and quorate audit checks a whole ledger"},
	{"/etcdserverpb.Maintenance/Defragment", "nodes reclaim space by themselves, once quorate start --retain-blocks lets them prune"},
	{"/etcdserverpb.Maintenance/MoveLeader", "a primary hands over when it is stopped, and quorate status names it"},
	{"/etcdserverpb.Maintenance/Downgrade", "rules only move forward, with quorate upgrade"},
	{"/etcdserverpb.Maintenance/Alarm", "quorate doctor says what is wrong"},
	{"/etcdserverpb.KV/RangeStream", "use Range with a limit, or quorate export"},
	{"/v3lockpb.", "take the lock with a client's concurrency package, or with quorate txn"},
	{"/v3electionpb.", "hold the election with a client's concurrency package, or with quorate txn"},
}

func unimplemented(method string) error {
	remedy := "see quorate --help"
	for _, r := range remedies {
		if strings.HasPrefix(method, r.method) {
			remedy = r.remedy
			break
		}
	}
	return status.Errorf(codes.Unimplemented, "Quorate does not serve %.100s; %s", method, remedy)
}
