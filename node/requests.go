package node

import (
	"context"
	"errors"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
)

// knownRequest is what this node knows of a request. Only a committed one has a record, and that one
// lacks its request if it has been pruned.
type knownRequest struct {
	state  rpc.RequestState
	record *ledger.Record
	signed *request.Request
}

func (n *Node) findRequest(ctx context.Context, id sig.Hash) (known knownRequest, err error) {
	// The pool first: a request that commits in between is then not missed.
	known.state, err = n.requestState(ctx, id)
	if err != nil {
		return known, err
	}
	known.record, err = n.view.Record(id)
	if err != nil || known.record == nil {
		return known, err
	}
	known.state = rpc.Committed
	known.signed, err = n.view.Request(known.record)
	if errors.Is(err, ledger.ErrPruned) {
		err = nil
	}
	return known, err
}

func (r *sessionReader) startRecord(m rpc.Query) error {
	q, err := codec.Decode(m.Body, rpc.ReadRecordQuery)
	if err != nil {
		return err
	}
	wait := func(ctx context.Context) error { return r.awaitCommitted(ctx, rpc.AtHeight(q.Height).ReachedBy) }
	return r.start(m, r.readLoad.paging, wait, func(ctx context.Context) ([]byte, error) {
		known, err := r.findRequest(ctx, q.Request)
		answer := rpc.RecordAnswer{State: rpc.Unknown}
		switch {
		case known.state == rpc.Pending:
			answer.State = rpc.Pending
		case known.record != nil && r.epoch().MaySee(r.client.Account, known.record.Account):
			answer = rpc.RecordAnswer{State: rpc.Committed, Height: known.record.Height}
			if known.signed != nil {
				answer.Signed = known.signed.Raw
			}
		}
		return codec.Encode(answer), err
	})
}

// startAwait is for a request under an idempotency key. Its nonce names no session, so nobody would be
// told when it commits.
func (r *sessionReader) startAwait(m rpc.Query) error {
	q, err := codec.Decode(m.Body, rpc.ReadRequestQuery)
	if err != nil {
		return err
	}
	wait := func(ctx context.Context) error {
		return r.awaitCommitted(ctx, func(last ledger.Header) bool {
			record, err := r.view.Record(q.Request)
			return err != nil || record != nil && record.IsRemembered(time.Now(), last)
		})
	}
	return r.start(m, r.readLoad.running, wait, func(context.Context) ([]byte, error) { return r.recall(r.client, m.Body) })
}
