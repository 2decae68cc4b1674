package client

import (
	"context"
	"fmt"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
)

// RequestStatus is what became of a request.
type RequestStatus struct {
	// State is "committed", "pending" or "unknown". A request that is not committed when it expires never will be.
	State string
	// Height is that of its block, if it is committed.
	Height uint64
	// Receipts has one for each of its transactions, unless the validators have pruned those.
	Receipts []*Receipt
}

// Request finds out what became of a request, such as that of an UnknownOutcomeError. The answer covers
// all that had committed before the call. It is "unknown" for another account's request, unless this one may
// read every key.
func (c *Client) Request(ctx context.Context, id string) (RequestStatus, error) {
	var q rpc.RecordQuery
	if err := q.Request.UnmarshalText([]byte(id)); err != nil {
		return RequestStatus{}, fmt.Errorf("not a request id: %w", err)
	}
	answer, err := c.findRequest(ctx, q.Request)
	status := RequestStatus{State: string(answer.State), Height: answer.Height}
	if err != nil || len(answer.Signed) == 0 {
		return status, err
	}
	req, err := request.Parse(answer.Signed)
	if err != nil {
		return RequestStatus{}, err
	}
	proven, err := c.gatherSeals(ctx, req)
	if err != nil {
		return RequestStatus{}, c.explain(err)
	}
	for index := range req.Txns {
		status.Receipts = append(status.Receipts, &Receipt{network: c.network, proven: proven, index: index})
	}
	return status, nil
}

func (c *Client) findRequest(ctx context.Context, id sig.Hash) (rpc.RecordAnswer, error) {
	height, err := c.Height(ctx)
	if err != nil {
		return rpc.RecordAnswer{}, err
	}
	question := codec.Encode(rpc.RecordQuery{Request: id, Height: height})
	body, err := c.agreed(ctx, rpc.TopicRecord, func([][]byte, int) []byte { return question })
	if err != nil {
		return rpc.RecordAnswer{}, err
	}
	return codec.Decode(body, rpc.ReadRecordAnswer)
}
