// Package client reads and writes a Quorate ledger without trusting any single
// node. It signs with an account's key, packs concurrent calls into one request,
// fails over between nodes, and returns a result only once enough validators
// have signed it.
//
// All calls are linearizable. Read, ReadTxn, Scan and History add nothing to the ledger, and Get and
// Txn take a place in a block, for which they give a receipt.
package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/semaphore"

	"github.com/quorate-net/quorate/api/packer"
	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/p2p/dial"
)

// The window is well within a node's room for one account, and takes a fraction of
// a second to drain. A call weighs its bytes, and about what else it costs a node.
const (
	windowBytes  = 2 << 20
	callWeight   = 200
	signedWeight = 1000
)

var (
	// ErrNotFound means that a key does not exist.
	ErrNotFound = errors.New("key not found")
	// ErrClosed means that the client was closed.
	ErrClosed = errors.New("the client is closed")
	// ErrBusy means that a call was never sent, because earlier ones that await their
	// results left no room for it. It is safe to try again.
	ErrBusy = errors.New("too many calls await their results, so this one was not sent")
	// ErrKeyReused means that an idempotency key was used for a different call, so this one did not run.
	ErrKeyReused = rpc.ErrKeyReused
)

// UnknownOutcomeError means that a call ended without a proof either way. Its
// transaction may have executed, or may do so, at most once, until the ledger's time is
// five minutes past both this machine's clock and what it was when the call began.
type UnknownOutcomeError struct {
	// Request is the id that Client.Request and quorate request take.
	Request string
	Err     error
	// Index is the transaction's place in that request.
	Index int
}

func (e *UnknownOutcomeError) Error() string {
	return fmt.Sprintf("the outcome of request %s is unknown: %v", e.Request, e.Err)
}

func (e *UnknownOutcomeError) Unwrap() error { return e.Err }

// Client is a connection to a network. It is safe for concurrent use, and is
// fastest when shared.
type Client struct {
	dir home.Dir
	*network
	clock  ledgerClock
	dialer *dial.Dialer
	packer *packer.Packer[*ledger.Proven]
	settings
	// window holds the weight of the calls in progress.
	window        *semaphore.Weighted
	reads, ranges readPacker
	readQueries   *semaphore.Weighted
	// holds numbers the states that this client has asked the validators to hold.
	holds atomic.Uint64
	// region is set by the home, or else is that of the member anchor.
	region string
	anchor peer.ID
	// own is the node whose home this is, if any.
	own peer.ID

	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu sync.Mutex
	// nodes has the members, and the seeds that may lead to them.
	nodes []*node
	// changed is closed and replaced when a node's state changes.
	changed   chan struct{}
	calls     map[sig.Hash]*call
	queries   map[uint64]*query
	recalls   map[uint64]recalled
	lastQuery uint64
	trials    trials
	// These are the times of the last request to finish.
	lastBegan, lastEnded time.Time
}

// Option changes how a client works.
type Option func(*settings)

type settings struct {
	peers               []string
	signEach, impatient bool
	// serves says that the client is a gateway's.
	serves bool
}

// WithPeers adds addresses of nodes to those that the home has.
func WithPeers(addrs ...string) Option {
	return func(s *settings) { s.peers = append(s.peers, addrs...) }
}

// WithoutPacking gives every call a request and a signature of its own.
func WithoutPacking() Option { return func(s *settings) { s.signEach = true } }

// WithoutWaiting makes a call fail at once with ErrBusy, where it would wait for
// earlier ones to make room.
func WithoutWaiting() Option { return func(s *settings) { s.impatient = true } }

// Open connects with the account, genesis and addresses in a client's or a
// node's home directory. It fails if no node can be reached. The context bounds
// only the connecting.
func Open(ctx context.Context, homeDir string, options ...Option) (*Client, error) {
	var s settings
	for _, option := range options {
		option(&s)
	}
	dir := home.Dir(homeDir)
	known, err := dir.KnownPeers()
	if err != nil {
		return nil, err
	}
	given, err := home.ParsePeers(s.peers)
	if err != nil {
		return nil, err
	}
	genesis, err := dir.Genesis()
	if err != nil {
		return nil, err
	}
	key, err := dir.Key(home.AccountKey)
	if err != nil {
		return nil, err
	}
	cfg, configErr := dir.Config()
	tcp, tcpErr := dir.TCP()
	if err := errors.Join(configErr, tcpErr); err != nil {
		return nil, err
	}
	chain, err := newNetwork(genesis)
	if err != nil {
		return nil, err
	}
	c := &Client{
		dir: dir, network: chain, settings: s, window: semaphore.NewWeighted(windowBytes), region: cfg.Region,
		changed: make(chan struct{}), calls: map[sig.Hash]*call{}, queries: map[uint64]*query{}, recalls: map[uint64]recalled{},
	}
	c.readQueries = semaphore.NewWeighted(mostReadQueries)
	c.reads.send = func(txns [][]byte) ([]readResult, error) { return c.readAll(context.Background(), txns) }
	c.ranges.send = func(ranges [][]byte) ([]readResult, error) { return c.presentRanges(context.Background(), ranges) }
	c.packer = packer.New(genesis.ID(), key, c.clock.now, c.send)
	if c.serves {
		c.packer.BePatient()
	}
	c.dialer, err = dial.New(dial.Identity{Account: key, Session: c.packer.Session(), Lineage: c.lineage, Learn: c.learn, TCP: tcp})
	if err != nil {
		return nil, err
	}
	c.ctx, c.stop = context.WithCancel(context.WithoutCancel(ctx))
	if err := c.connect(ctx, append(given, known...)); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	c.learnLedgerTime(ctx)
	return c, nil
}

// Close ends the connections. Calls in progress return an UnknownOutcomeError.
func (c *Client) Close() error {
	c.mu.Lock()
	c.stop() // under the lock, so that no dialling starts after it
	c.mu.Unlock()
	err := c.dialer.Close()
	c.workers.Wait()
	c.rememberPeers()
	return err
}

// Submit executes one transaction of the network's application, and returns its
// proven result. The built-in application has the methods Put, Get and so on.
// The caller must not change txn afterwards.
func (c *Client) Submit(ctx context.Context, txn []byte) (*Receipt, error) {
	return c.submit(ctx, 0, "", txn)
}

// SubmitOnce is Submit under an idempotency key. For 24 hours, the same call by any program with this account
// gets the first result and does not run again. A different call gets ErrKeyReused. An empty key means none.
func (c *Client) SubmitOnce(ctx context.Context, key string, txn []byte) (*Receipt, error) {
	return c.submit(ctx, 0, key, txn)
}

// Govern executes an encoded governance action. It serves the quorate command's
// member, account and proposal commands, which are the way to use it.
func (c *Client) Govern(ctx context.Context, action []byte) (*Receipt, error) {
	return c.submit(ctx, request.Governance, "", action)
}

// Members returns the members of the latest epoch that a node has proved. Like
// Govern, it serves the quorate command.
func (c *Client) Members() []membership.Member { return slices.Clone(c.lineage.Latest().Members) }

func (c *Client) submit(ctx context.Context, flags request.Flags, idempotencyKey string, txn []byte) (*Receipt, error) {
	if len(txn) > request.MaxTxnSize {
		return nil, fmt.Errorf("a transaction of %d bytes is %w of %d", len(txn), ErrLimit, request.MaxTxnSize)
	}
	if c.ctx.Err() != nil {
		return nil, ErrClosed
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	weight, err := c.enter(ctx, txn)
	if err != nil {
		return nil, err
	}
	defer c.window.Release(weight)
	var call packer.Call[*ledger.Proven]
	switch {
	case idempotencyKey != "":
		call, err = c.packer.DoOnce(ctx, idempotencyKey, txn)
	case c.signEach || flags != 0:
		call, err = c.packer.DoAlone(ctx, flags, txn)
	default:
		call, err = c.packer.Do(ctx, txn)
	}
	if errors.Is(err, ErrKeyReused) {
		return nil, err
	}
	// One that expires too far ahead becomes valid in time, so its outcome is unknown.
	if r, refused := errors.AsType[refusal](err); refused && r.Reason == rpc.Expired {
		c.learnLedgerTime(ctx)
		return nil, err
	} else if err != nil {
		return nil, &UnknownOutcomeError{Request: call.Request.String(), Index: call.Index, Err: c.explain(err)}
	}
	c.clock.advance(call.Reply.Header.Time)
	return &Receipt{network: c.network, proven: call.Reply, index: call.Index}, nil
}

// enter waits for room in the window. Only here can a call be refused for good:
// once it is signed, any node may keep it and have it executed.
func (c *Client) enter(ctx context.Context, txn []byte) (weight int64, err error) {
	weight = callWeight
	if c.signEach {
		weight = signedWeight
	}
	weight = min(weight+int64(len(txn)), windowBytes/4)
	if c.window.TryAcquire(weight) {
		return weight, nil
	} else if c.impatient {
		return 0, ErrBusy
	}
	if err := c.window.Acquire(ctx, weight); err != nil {
		return 0, fmt.Errorf("%w: %w", ErrBusy, c.explain(err))
	}
	return weight, nil
}

// KeysWereReplaced reports whether a card has a key that its member has had, and has rotated away.
// Like Govern, it serves the quorate command.
func (c *Client) KeysWereReplaced(card membership.Member) bool {
	var had, has bool
	for number := range c.lineage.Latest().Number + 1 {
		if m := c.lineage.At(number).WithPeerID(card.PeerID); m != nil {
			has = m.ValidatorKey == card.ValidatorKey || m.AccountKey == card.AccountKey
			had = had || has
		}
	}
	return had && !has
}
