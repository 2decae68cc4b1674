package etcdapi

import (
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/quorate-net/quorate/ledger/kv/mvcc"
)

const (
	// A request over largestRequest gets etcd's error, and a message over largestMessage that of gRPC.
	largestRequest = mvcc.MaxValue
	largestMessage = largestRequest + 512<<10
	// requestRoom bounds the requests in progress, each of which is in memory a few times over. A request weighs
	// its bytes, and partWeight for each message in it.
	requestRoom = 32 << 20
	partWeight  = 256
	// sendingTime is how long room is kept for a request that has not arrived. A client that has stopped in the
	// middle of a few calls would otherwise hold up all others.
	sendingTime = 250 * time.Millisecond
)

// receive reads a call's request, and returns the room that the caller must release.
func (s *Server) receive(stream grpc.ServerStream, request proto.Message) (weight int64, err error) {
	if err := s.requests.Acquire(stream.Context(), largestMessage); err != nil {
		return 0, err
	}
	overdue := time.AfterFunc(sendingTime, func() { s.requests.Release(largestMessage) })
	var data raw
	err = stream.RecvMsg(&data)
	var held int64
	if stopped := overdue.Stop(); stopped {
		held = largestMessage
	}
	if err == nil {
		weight, err = weigh(data, request)
	}
	if err != nil {
		s.requests.Release(held)
		return 0, err
	}
	if weight <= held {
		s.requests.Release(held - weight)
	} else {
		// Waiting for more while holding some could block all calls for good.
		s.requests.Release(held)
		if err := s.requests.Acquire(stream.Context(), weight); err != nil {
			return 0, err
		}
	}
	if err := proto.Unmarshal(data, request); err != nil {
		s.requests.Release(weight)
		return 0, errUndecodable
	}
	return weight, nil
}

var errUndecodable = status.Error(codes.InvalidArgument, "the request is not valid protobuf")

// weigh refuses a request before it is decoded, as two bytes of a transaction can take a hundred in memory.
func weigh(data []byte, request proto.Message) (int64, error) {
	if len(data) > largestRequest {
		return 0, rpctypes.ErrGRPCRequestTooLarge
	}
	parts := 1
	if _, isTxn := request.(*pb.TxnRequest); isTxn {
		parts = countParts(data, request.ProtoReflect().Descriptor(), mostDepth)
	}
	if parts > mostParts {
		return 0, rpctypes.ErrGRPCTooManyOps
	}
	return int64(len(data) + partWeight*parts), nil
}

// An operation is two messages, one within the other.
const (
	mostParts = 2*mvcc.MaxOps + 1
	mostDepth = 2*mvcc.MaxDepth + 2
)

// countParts counts a message and those within it, until there are too many or it is malformed.
func countParts(data []byte, kind protoreflect.MessageDescriptor, depth int) int {
	if depth == 0 {
		return mostParts + 1
	}
	parts := 1
	for len(data) > 0 && parts <= mostParts {
		number, wireType, size := protowire.ConsumeField(data)
		if size < 0 {
			break
		}
		if field := kind.Fields().ByNumber(number); field != nil && field.Message() != nil && wireType == protowire.BytesType {
			_, _, tagSize := protowire.ConsumeTag(data)
			within, _ := protowire.ConsumeBytes(data[tagSize:])
			parts += countParts(within, field.Message(), depth-1)
		}
		data = data[size:]
	}
	return parts
}
