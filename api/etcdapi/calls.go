package etcdapi

import (
	"context"
	"errors"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv/mvcc"
)

// These are the calls to the ledger. Each waits for at most callTimeout.

func (s *Server) execute(ctx context.Context, txn codec.Encodable) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	result, err := s.ledger.Execute(ctx, codec.Encode(txn))
	if err != nil {
		return nil, err
	}
	return result.Data, failureOf(result.Code)
}

func (s *Server) command(ctx context.Context, c mvcc.Command) (mvcc.Reply, error) {
	data, err := s.execute(ctx, c)
	if err != nil {
		return mvcc.Reply{}, err
	}
	return mvcc.DecodeReply(data)
}

// ask takes a command that writes nothing.
func (s *Server) ask(ctx context.Context, c mvcc.Command) (mvcc.Reply, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	result, _, err := s.ledger.ReadEncoded(ctx, codec.Encode(c))
	if err == nil {
		err = failureOf(result.Code)
	}
	if err != nil {
		return mvcc.Reply{}, err
	}
	return mvcc.DecodeReply(result.Data)
}

func (s *Server) page(ctx context.Context, at rpc.Moment, q ledger.RangeQuery) (page ledger.RangePage, version uint64, err error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	return s.ledger.Range(ctx, at, q)
}

// noKeys is a span that every account may read.
var noKeys = ledger.Span{Start: "\x00", End: "\x00"}

// present returns a revision that covers every write which had finished before the call. It fails if the account
// may read none of the keys.
func (s *Server) present(ctx context.Context, keys ledger.Span) (revision int64, err error) {
	_, version, err := s.page(ctx, rpc.Moment{}, ledger.RangeQuery{Span: keys})
	return mvcc.Revision(version), err
}

// compacted returns the revision below which nothing may be read.
func (s *Server) compacted(ctx context.Context) (int64, error) {
	marks, err := s.ask(ctx, mvcc.Command{Verb: mvcc.Marks})
	if errors.Is(err, errOldRules) {
		return 0, nil
	}
	return marks.Compacted, err
}

func versionOf(revision int64) uint64 { return uint64(revision - 1) }
