package etcdapi

import (
	"context"
	"errors"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/kv/mvcc"
)

// Clients know etcd's errors by their text, so those are given wherever one fits.

var (
	errOldRules   = status.Error(codes.FailedPrecondition, "this network runs on rules 1, which lack what etcd's API needs; run quorate upgrade")
	errKeyTooLong = status.Errorf(codes.InvalidArgument, "a key has at most %d bytes", mvcc.MaxKey)
	errTooMuch    = status.Error(codes.ResourceExhausted, "the transaction touches more than 64 MiB or returns more than 4 MiB, and changed nothing; split it")
)

var failures = map[string]error{
	mvcc.CodeMalformed:      errOldRules,
	mvcc.CodeKeyNotFound:    rpctypes.ErrGRPCKeyNotFound,
	mvcc.CodeCompacted:      rpctypes.ErrGRPCCompacted,
	mvcc.CodeFutureRevision: rpctypes.ErrGRPCFutureRev,
	mvcc.CodeLeaseNotFound:  rpctypes.ErrGRPCLeaseNotFound,
	mvcc.CodeLeaseExists:    rpctypes.ErrGRPCLeaseExist,
	mvcc.CodeLeaseFull:      status.Error(codes.ResourceExhausted, "the lease holds as much as one revocation can delete; use another"),
	ledger.CodeForbidden:    rpctypes.ErrGRPCPermissionDenied,
	ledger.CodeTooLarge:     errTooMuch,
}

func failureOf(code string) error {
	if err, known := failures[code]; known || code == "" {
		return err
	}
	return status.Errorf(codes.Internal, "the transaction failed with %q", code)
}

// explain turns an error of the ledger into one of gRPC.
func (s *Server) explain(err error) error {
	if _, explained := status.FromError(err); explained {
		return err
	}
	if failure, failed := errors.AsType[*kv.Failure](err); failed {
		return failureOf(failure.Code)
	}
	switch {
	case errors.Is(err, ledger.ErrPruned):
		return rpctypes.ErrGRPCCompacted
	case errors.Is(err, context.Canceled):
		return status.FromContextError(context.Canceled).Err()
	case errors.Is(s.health.Problem(), rpc.UnknownAccount):
		return rpctypes.ErrGRPCPermissionDenied
	case errors.Is(err, context.DeadlineExceeded):
		return rpctypes.ErrGRPCTimeout
	}
	return status.Error(codes.Unavailable, err.Error())
}
