package client

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
)

// ErrNotInLedger means that today's validators hold another history than a receipt's.
var ErrNotInLedger = errors.New("the receipt's block is not in the ledger of today's validators")

// Confirm asks today's validators whether a receipt's block is in their ledger. It then
// no longer matters who has the keys that signed the receipt. The error wraps
// ErrNotInLedger if they deny it, and ErrPruned if they can no longer tell.
func (c *Client) Confirm(ctx context.Context, r *Receipt) error {
	if r.network.id != c.id && !c.lineage.Latest().Succeeds(r.network.id) {
		return fmt.Errorf("%w: it is for network %s, and this is network %s", ErrNotInLedger, r.network.id.Short(), c.id.Short())
	}
	// This shows who today's validators are, and how far the ledger has got.
	barrier, err := c.Submit(ctx, nil)
	if err != nil {
		return err
	}
	if r.Height() > barrier.Height() {
		return fmt.Errorf("%w: it is of block %d, and they have %d", ErrNotInLedger, r.Height(), barrier.Height())
	}
	answer, err := c.agreed(ctx, rpc.TopicBlockHash, func([][]byte, int) []byte { return binary.AppendUvarint(nil, r.Height()) })
	if err != nil {
		return err
	}
	if string(answer) == rpc.Pruned {
		return confirmPruned(r, barrier)
	}
	if !bytes.Equal(answer, codec.Encode(r.header().Hash())) {
		return fmt.Errorf("%w: their block %d is %x", ErrNotInLedger, r.Height(), answer)
	}
	return nil
}

// confirmPruned needs no block if today's validators are the ones who signed.
func confirmPruned(r, today *Receipt) error {
	if r.signingEpoch().ValidatorsDigest != today.signingEpoch().ValidatorsDigest {
		return fmt.Errorf("today's validators cannot tell what block %d was: %w", r.Height(), ErrPruned)
	}
	return nil
}
