package ledger

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger/store"
)

// A receipt needs the transactions of its request, which a record lacks. So pruning saves a request that
// is still remembered, unless it is larger than this. Saving all would keep a busy ledger from shrinking.
const largestSavedRequest = 16 << 10

func savedRequestKey(until int64, id sig.Hash) string {
	return heightKey(savedRequestPrefix, uint64(until)) + string(id[:])
}

// requestsToSave takes a stored block that is about to be pruned.
func requestsToSave(stored []byte, now int64) (writes []store.Write) {
	block, err := codec.Decode(stored, ReadSealed)
	if err != nil {
		return nil
	}
	for _, req := range block.Batch.Requests {
		if req.Remembered() >= now && len(req.Raw) <= largestSavedRequest {
			writes = append(writes, store.Write{Key: savedRequestKey(req.Remembered(), req.ID), Value: bytes.Clone(req.Raw)})
		}
	}
	return writes
}

// Request returns the request that gave a record. The error wraps ErrPruned if it is no longer kept.
func (v View) Request(record *Record) (*request.Request, error) {
	block, hasBlock, blockErr := v.Block(record.Height)
	saved, wasSaved, savedErr := load(v.store, savedRequestKey(record.Until, record.ID), request.Read)
	if err := errors.Join(blockErr, savedErr); err != nil {
		return nil, err
	}
	var candidates []*request.Request
	if hasBlock {
		candidates = block.Batch.Requests
	} else if wasSaved {
		candidates = append(candidates, saved)
	}
	for _, req := range candidates {
		if req.ID == record.ID && record.Ran(req.Txns) {
			return req, nil
		}
	}
	return nil, fmt.Errorf("the request was executed in block %d, and %w", record.Height, ErrPruned)
}
