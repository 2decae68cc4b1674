package etcdapi

import (
	"context"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/quorate-net/quorate/ledger"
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
	// largestInStream leaves room for both bounds of a watch.
	largestInStream = 4 * ledger.MaxSpanBound
)

// receive reads a call's request, and returns the room that the caller must release.
func (s *Server) receive(ctx context.Context, request proto.Message) (weight int64, err error) {
	next, err := awaitMessage(ctx, largestMessage)
	if err != nil {
		return 0, err
	}
	read := next.read
	if next.isLarge() {
		if err := s.arrivals.Acquire(ctx, int64(next.size)); err != nil {
			return 0, err
		}
		defer s.arrivals.Release(int64(next.size))
		read = next.readInTime
	}
	data, err := read()
	if err != nil {
		return 0, err
	}
	weight, err = weigh(data, request)
	if err != nil {
		return 0, err
	}
	if err := s.requests.Acquire(ctx, weight); err != nil {
		return 0, err
	}
	if err := proto.Unmarshal(data, request); err != nil {
		s.requests.Release(weight)
		return 0, errUndecodable
	}
	return weight, nil
}

// receiveNext reads the next request of a stream. Those are small, and need no room.
func receiveNext(ctx context.Context, request proto.Message) error {
	next, err := awaitMessage(ctx, largestInStream)
	if err != nil {
		return err
	}
	data, err := next.read()
	if err != nil {
		return err
	}
	if err := proto.Unmarshal(data, request); err != nil {
		return errUndecodable
	}
	return nil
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
