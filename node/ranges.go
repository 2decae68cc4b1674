package node

import (
	"cmp"
	"context"
	"errors"

	"github.com/quorate-net/quorate/api/httpapi"
	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
)

// awaitCommitted waits until a condition holds, which it tests after each block.
func (n *Node) awaitCommitted(ctx context.Context, holds func(last ledger.Header) bool) error {
	for {
		grown := n.grown.wait()
		if holds(n.readOnly.Position().Header) {
			return nil
		}
		select {
		case <-grown:
		case <-ctx.Done():
			return ctx.Err()
		case <-n.ctx.Done():
			return httpapi.ErrStopping
		}
	}
}

// rightsOf gives an account that has been removed none.
func rightsOf(at ledger.Position, account sig.PublicKey) *membership.Account {
	return cmp.Or(at.NextEpoch.Account(account), &membership.Account{})
}

func (r *sessionReader) startRange(m rpc.Query) error {
	q, err := codec.Decode(m.Body, rpc.ReadRangeQuery)
	if err != nil {
		return err
	}
	if !r.keyValue {
		return errNotKeyValue
	}
	places, ranges := r.readLoad.running, make([]ledger.RangeQuery, len(q.Ranges))
	for i, encoded := range q.Ranges {
		ranges[i], err = codec.Decode(encoded, ledger.ReadRangeQuery)
		if err != nil {
			return err
		}
		if !ranges[i].IsKey() {
			places = r.readLoad.paging
		}
	}
	wait := func(ctx context.Context) error {
		if err := r.awaitOwnVotes(ctx, len(ranges)); err != nil {
			return err
		}
		return r.awaitCommitted(ctx, q.At.ReachedBy)
	}
	return r.start(m, places, wait, func(context.Context) ([]byte, error) {
		answer, err := r.readRanges(q.At, ranges)
		return codec.Encode(answer), err
	})
}

func (r *sessionReader) readRanges(moment rpc.Moment, ranges []ledger.RangeQuery) (rpc.ReadAnswer, error) {
	at := r.readOnly.Position()
	version, versionErr := moment.VersionIn(r.view, at.Header)
	answer := rpc.ReadAnswer{Epoch: at.NextEpoch.Number, Height: version}
	var bytes int
	var effort float64
	for _, q := range ranges {
		if bytes > ledger.MaxPageBytes || effort >= 1 {
			answer.Results = append(answer.Results, ledger.Result{Code: ledger.CodeTooLarge})
			continue
		}
		page, used, err := ledger.RangePage{}, 0.0, versionErr
		if err == nil {
			page, used, err = r.view.Range(version, q, rightsOf(at, r.client.Account))
		}
		result, err := resultOf(page, err)
		if err != nil {
			return answer, err
		}
		answer.Results = append(answer.Results, result)
		bytes += len(result.Data)
		effort += used
	}
	return answer, nil
}

// resultOf turns the errors on which validators can agree into codes.
func resultOf(read codec.Encodable, err error) (ledger.Result, error) {
	switch {
	case errors.Is(err, ledger.ErrForbidden):
		return ledger.Result{Code: rpc.Forbidden}, nil
	case errors.Is(err, ledger.ErrPruned):
		return ledger.Result{Code: rpc.Pruned}, nil
	}
	return ledger.Result{Data: codec.Encode(read)}, err
}

func (r *sessionReader) startUpdates(m rpc.Query) error {
	q, err := codec.Decode(m.Body, ledger.ReadUpdateQuery)
	if err != nil {
		return err
	}
	wait := func(ctx context.Context) error {
		patience, cancel := context.WithTimeout(ctx, rpc.UpdatesWait)
		defer cancel()
		_ = r.awaitCommitted(patience, rpc.AtVersion(q.From.Version).ReachedBy) // that nothing has changed is an answer too
		return ctx.Err()
	}
	return r.start(m, r.readLoad.paging, wait, func(context.Context) ([]byte, error) {
		at := r.readOnly.Position()
		result, err := resultOf(r.view.Updates(q, at.Version, rightsOf(at, r.client.Account)))
		answer := rpc.ReadAnswer{Epoch: at.NextEpoch.Number, Height: r.view.OldestVersion(), Results: []ledger.Result{result}}
		return codec.Encode(answer), err
	})
}
