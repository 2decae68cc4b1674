package httpapi

import (
	"context"
	"errors"
	"io"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership"
)

// Store is the ledger behind the data routes, as a node or a gateway reaches it.
type Store interface {
	// Order gets a transaction committed, under the idempotency key if there is one. Once it is in a request,
	// its place is set even with an error.
	Order(ctx context.Context, idempotencyKey string, txn []byte) (Ordered, error)
	Request(ctx context.Context, id sig.Hash) (Request, error)

	// AwaitFresh returns once the reads below see every write that had finished before the call.
	AwaitFresh(ctx context.Context) error
	// Read runs a read-only transaction.
	Read(ctx context.Context, txn []byte) (result ledger.Result, height uint64, err error)
	Get(ctx context.Context, key string) (entry ledger.Entry, found bool, err error)
	Scan(ctx context.Context, q kv.Query) (kv.Page, error)
	History(ctx context.Context, key string, start uint64, limit int) (kv.History, error)
	// Hold returns the height of the present state, which ScanAt can then read for a while.
	Hold(ctx context.Context) (height uint64, err error)
	// ScanAt and RangeAt read the state after a committed block.
	ScanAt(ctx context.Context, height uint64, q kv.Query) (kv.Page, error)
	RangeAt(ctx context.Context, height uint64, q ledger.RangeQuery) (ledger.RangePage, error)
	// InTurn runs a costly read, of which few are allowed at a time.
	InTurn(ctx context.Context, read func() error) error

	// Height is that of a block that is known to be committed. FreshHeight covers every write that had finished.
	Height() uint64
	FreshHeight(ctx context.Context) (uint64, error)
	// AwaitHeight returns the committed height, once it is at least the one wanted.
	AwaitHeight(ctx context.Context, wanted uint64) (uint64, error)
	// WatchStart returns the first block of a watch that names none. CheckWatch says why one cannot begin.
	WatchStart(ctx context.Context) (uint64, error)
	CheckWatch(ctx context.Context, prefix string, from uint64) error
	Feed(ctx context.Context, q ledger.FeedQuery) (ledger.Feed, error)

	Epoch() *membership.Epoch
	// Draining reports whether the server is about to stop.
	Draining() bool
	// NotReady says why the server may be missing blocks, or is empty.
	NotReady() string
}

// Node is what the routes of a node need besides.
type Node interface {
	Store
	View() ledger.View
	Status() rpc.Status
	Backup(ctx context.Context, w io.Writer) error
}

// Errors that a store returns.
var (
	ErrStopping = errors.New("the server is stopping")
	ErrNoRights = errors.New("the gateway has no rights")
)

// Ordered is a transaction's place, and its result.
type Ordered struct {
	Request string
	Index   int
	Height  uint64
	Result  ledger.Result
}

// Request is what is known of a request.
type Request struct {
	State  rpc.RequestState
	Height uint64
	// The rest is set if it is committed, and has not been pruned.
	Txns       [][]byte
	Results    []ledger.Result
	Governance bool
	Receipt    func(ctx context.Context, index int) ([]byte, error)
}
