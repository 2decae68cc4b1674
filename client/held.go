package client

import (
	"context"
	"encoding/binary"
	"errors"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger/kv"
)

// ErrNotHeld means that too few validators hold a state. They may be holding too many for this
// account, have restarted, have held it for too long, or run release 0.1.0.
var ErrNotHeld = errors.New("too few validators hold the state at one height")

// Held is the state after one block. Its pages show that one moment, whatever is written meanwhile.
// It is safe for concurrent use.
type Held struct {
	client         *Client
	number, height uint64
}

// Hold asks the validators to keep the present state, which has every write that had finished before
// the call. An account can hold four at a time, so close it when you are done.
func (c *Client) Hold(ctx context.Context) (*Held, error) {
	held := &Held{client: c, number: c.holds.Add(1)}
	if err := held.agreeOnHeight(ctx); err != nil {
		held.Close()
		return nil, err
	}
	return held, nil
}

// agreeOnHeight finds a height at which n−f validators can serve pages, and so f+1 honest ones.
func (h *Held) agreeOnHeight(ctx context.Context) error {
	tally, err := h.client.askForHeights(ctx, rpc.ReadQuery{Hold: h.number})
	if err != nil {
		return err
	}
	if !tally.HasQuorum() {
		return ErrNotHeld
	}
	h.height, err = h.client.heightFrom(ctx, tally)
	if err != nil {
		return err
	}
	err = h.requireServed(ctx)
	if !errors.Is(err, ErrNotHeld) {
		return err
	}
	// A liar was among the first to answer. A new block comes after all that the honest ones hold.
	later, err := h.client.Submit(ctx, nil)
	if err != nil {
		return err
	}
	h.height = later.Height()
	return h.requireServed(ctx)
}

func (h *Held) requireServed(ctx context.Context) error {
	serving := 0
	trial := codec.Encode(rpc.HeldQuery{Hold: h.number, Height: h.height})
	served, err := h.client.askValidators(ctx, rpc.TopicHeld, trial, queryWait, func(answer []byte, cluster vote.Group) bool {
		if string(answer) != rpc.Pruned {
			serving++
		}
		return serving >= cluster.Quorum()
	})
	if err == nil && !served {
		return ErrNotHeld
	}
	return err
}

// Height is that of the block after which the state is held.
func (h *Held) Height() uint64 { return h.height }

// Scan reads one page of keys. The page is one on which f+1 validators agree.
func (h *Held) Scan(ctx context.Context, q Query) (Page, error) {
	txn, err := kv.EncodeQuery(q)
	if err != nil {
		return Page{}, err
	}
	c := h.client
	// This shows that the epoch is still the current one, so that at most f of its validators lie.
	if _, err := c.Height(ctx); err != nil {
		return Page{}, err
	}
	if err := c.readQueries.Acquire(ctx, 1); err != nil {
		return Page{}, c.explain(err)
	}
	defer c.readQueries.Release(1)
	question := codec.Encode(rpc.HeldQuery{Hold: h.number, Height: h.height, Txn: txn})
	body, err := c.agreed(ctx, rpc.TopicHeld, func([][]byte, int) []byte { return question })
	if err != nil {
		return Page{}, err
	}
	return heldPage(body)
}

// heldPage takes any other answer, such as rpc.Pruned, to say that the state is gone.
func heldPage(body []byte) (Page, error) {
	answer, err := codec.Decode(body, rpc.ReadReadAnswer)
	if err != nil || len(answer.Results) != 1 {
		return Page{}, ErrNotHeld
	}
	return kv.DecodePage(answer.Results[0])
}

// Close lets the validators release the state.
func (h *Held) Close() {
	c := h.client
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lastQuery++
	release := rpc.Query{ID: c.lastQuery, Topic: rpc.TopicRelease, Body: binary.AppendUvarint(nil, h.number)}
	sendTo(c.connected(), codec.Encode(release))
}
