package testnet

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger/kv/mvcc"
)

// probeKey is put and deleted in one transaction, so that no key is left.
const probeKey = "quorate/testnet/probe"

// Status asks the node for its status over HTTP.
func (n Node) Status(ctx context.Context) (client.Status, error) { return home.Dir(n.Home).Status(ctx) }

// poll waits until pending reports nothing, or fails.
func poll(ctx context.Context, limit time.Duration, pending func() (what string, err error)) error {
	timeout := time.After(limit)
	for {
		what, err := pending()
		if what == "" || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("%s: %w", what, ctx.Err())
		case <-timeout:
			return fmt.Errorf("after %v, %s", limit, what)
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// awaitReady waits until every node is ready, linked to all, and at the height.
func (n *Network) awaitReady(ctx context.Context, height uint64) error {
	return poll(ctx, startTimeout, func() (string, error) {
		if err := n.Refresh(); err != nil {
			return "", err
		}
		for _, node := range n.Nodes {
			if node.PID == 0 {
				return "", fmt.Errorf("%s has stopped:\n%s", node.Name, logTail(node, 0))
			}
			if what := notReady(ctx, node, height); what != "" {
				return node.Name + " is not ready: " + what, nil
			}
		}
		return "", nil
	})
}

func notReady(ctx context.Context, node Node, height uint64) string {
	status, err := node.Status(ctx)
	if err != nil {
		return err.Error()
	}
	for _, p := range status.Peers {
		if !p.Connected {
			return fmt.Sprintf("no link to %s: %s", p.Name, p.Problem)
		}
	}
	if status.Height < height {
		return fmt.Sprintf("at block %d of %d", status.Height, height)
	}
	return status.Reason
}

// probe makes a write that leaves nothing. For etcd's clients it takes no revision either, as they expect
// an empty store to be at the first.
func (n *Network) probe(ctx context.Context, c *client.Client) (*client.Receipt, error) {
	if n.Etcd == "" {
		_, receipt, err := c.Txn(ctx, client.Txn{Then: []client.Op{client.Put(probeKey, nil), client.Delete(probeKey)}})
		return receipt, err
	}
	id := 1 + rand.Int64N(math.MaxInt64)
	if _, err := c.Submit(ctx, codec.Encode(mvcc.Command{Verb: mvcc.Grant, Lease: id, Number: 1})); err != nil {
		return nil, err
	}
	return c.Submit(ctx, codec.Encode(mvcc.Command{Verb: mvcc.Revoke, Lease: id}))
}

func (n *Network) awaitWorking(ctx context.Context) error {
	// Links first: a write that had to wait for them could depose the primary.
	if err := n.awaitReady(ctx, 0); err != nil {
		return err
	}
	writing, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	c, err := client.Open(writing, n.Client)
	if err != nil {
		return err
	}
	defer c.Close()
	receipt, err := n.probe(writing, c)
	if err != nil {
		return fmt.Errorf("the first write failed: %w", err)
	}
	return n.awaitReady(ctx, receipt.Height())
}
