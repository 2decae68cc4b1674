// Package packer puts concurrent calls into one signed request, which is how signatures get
// cheap. A lone call waits for nothing. It is not an API for other programs.
package packer

import (
	"context"
	"crypto/rand"
	"sync"
	"time"

	"github.com/quorate-net/quorate/internal/queueing"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
)

const (
	// Calls start to wait for each other once this many requests are in flight.
	freeFlights = 2
	// A waiting request goes when one returns, when it is full, or after this
	// long, which matters on slow links. Under load it may wait longer.
	maxWait  = 5 * time.Millisecond
	maxBytes = 128 << 10
	maxTxns  = 2048
)

// Reply is what sending a request gives.
type Reply interface {
	// Result returns the result of the request's transaction at index.
	Result(index int) ledger.Result
}

// Call is one transaction's place in a request, and the reply to that request.
// The place is set even when there is an error.
type Call[R Reply] struct {
	Request sig.Hash
	Index   int
	Reply   R
}

// Packer signs and sends requests for one account. It is safe for concurrent use.
type Packer[R Reply] struct {
	network sig.Hash
	session request.Session
	// clock is the time from which a request's lifetime counts.
	clock func() time.Time
	// send returns when the request has its reply, or when ctx ends.
	send func(ctx context.Context, req *request.Request) (R, error)

	mu       sync.Mutex
	key      sig.PrivateKey
	count    uint64
	open     *pack[R]
	inFlight int
	gauge    queueing.Gauge
}

type pack[R Reply] struct {
	key   sig.PrivateKey
	nonce request.Nonce
	id    sig.Hash
	txns  [][]byte
	bytes int
	// empty is one more than the index of the empty transaction, which all
	// callers that only need a place in the order share.
	empty   int
	callers int
	timer   *time.Timer

	ctx    context.Context
	cancel context.CancelFunc
	done   chan struct{}
	reply  R
	err    error
}

// New returns a packer with a session of its own.
func New[R Reply](network sig.Hash, key sig.PrivateKey, clock func() time.Time, send func(context.Context, *request.Request) (R, error)) *Packer[R] {
	p := &Packer[R]{network: network, key: key, clock: clock, send: send}
	_, _ = rand.Read(p.session[:]) // crypto/rand never fails
	return p
}

// Session returns the session that starts the nonces.
func (p *Packer[R]) Session() request.Session { return p.session }

// SetKey changes the account that signs from now on.
func (p *Packer[R]) SetKey(key sig.PrivateKey) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.key = key
}

func (p *Packer[R]) nextNonce() request.Nonce {
	p.count++
	return request.NewNonce(p.session, p.count)
}

// Do gets a transaction executed. The caller must not change txn afterwards.
func (p *Packer[R]) Do(ctx context.Context, txn []byte) (Call[R], error) {
	k, index := p.add(txn)
	call := Call[R]{Request: k.id, Index: index}
	select {
	case <-k.done:
	case <-ctx.Done():
		p.leave(k)
		return call, ctx.Err()
	}
	call.Reply = k.reply
	// The limits are a request's, so its neighbours may have used them up. The
	// failed transaction changed nothing, and is safe to send again.
	if k.err == nil && len(k.txns) > 1 && k.reply.Result(index).Code == ledger.CodeTooLarge {
		return p.DoAlone(ctx, 0, txn)
	}
	return call, k.err
}

// DoAlone sends a transaction in a request of its own.
func (p *Packer[R]) DoAlone(ctx context.Context, flags request.Flags, txn []byte) (Call[R], error) {
	p.mu.Lock()
	key, nonce := p.key, p.nextNonce()
	p.mu.Unlock()
	return p.run(ctx, key, request.Body{Nonce: nonce, Flags: flags, Txns: [][]byte{txn}})
}

// DoOnce sends a transaction under an id that comes from the caller's key. For
// a day, further calls with that key get the first reply.
func (p *Packer[R]) DoOnce(ctx context.Context, key string, txn []byte) (Call[R], error) {
	sum := sig.Sum("quorate/1/idempotency-key", []byte(key))
	p.mu.Lock()
	signer := p.key
	p.mu.Unlock()
	return p.run(ctx, signer, request.Body{Nonce: request.Nonce(sum[:]), Flags: request.Retryable, Txns: [][]byte{txn}})
}

func (p *Packer[R]) run(ctx context.Context, key sig.PrivateKey, body request.Body) (call Call[R], err error) {
	body.Expiry = p.clock().Add(request.Lifetime).UnixMilli()
	req, err := request.Sign(p.network, key, body)
	if err != nil {
		return call, err
	}
	call.Request = req.ID
	call.Reply, err = p.send(ctx, req)
	return call, err
}

func (p *Packer[R]) add(txn []byte) (k *pack[R], index int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.open != nil && p.open.bytes+len(txn) > maxBytes {
		p.launch()
	}
	if p.open == nil {
		k = &pack[R]{key: p.key, nonce: p.nextNonce(), done: make(chan struct{})}
		k.id = request.ID(p.key.Public(), k.nonce)
		k.ctx, k.cancel = context.WithCancel(context.Background())
		p.open = k
	}
	k = p.open
	k.callers++
	if len(txn) == 0 && k.empty > 0 {
		return k, k.empty - 1
	}
	k.txns, k.bytes = append(k.txns, txn), k.bytes+len(txn)
	if len(txn) == 0 {
		k.empty = len(k.txns)
	}
	if p.inFlight < freeFlights || k.bytes >= maxBytes || len(k.txns) >= maxTxns {
		p.launch()
	} else if k.timer == nil {
		k.timer = time.AfterFunc(max(maxWait, p.gauge.Delay()/4), func() {
			p.mu.Lock()
			defer p.mu.Unlock()
			if p.open == k {
				p.launch()
			}
		})
	}
	return k, len(k.txns) - 1
}

// leave stops the wait for a request once nobody wants its reply.
func (p *Packer[R]) leave(k *pack[R]) {
	p.mu.Lock()
	defer p.mu.Unlock()
	k.callers--
	if k.callers > 0 {
		return
	}
	k.cancel()
	if p.open == k {
		p.open = nil
	}
}

func (p *Packer[R]) launch() {
	k := p.open
	p.open = nil
	p.inFlight++
	if k.timer != nil {
		k.timer.Stop()
	}
	go func() {
		began := time.Now()
		call, err := p.run(k.ctx, k.key, request.Body{Nonce: k.nonce, Txns: k.txns})
		k.reply, k.err = call.Reply, err
		k.cancel()
		p.mu.Lock()
		if err == nil {
			p.gauge.Observe(time.Since(began))
		}
		p.inFlight--
		if p.open != nil {
			p.launch()
		}
		p.mu.Unlock()
		close(k.done)
	}()
}

// Account returns the account that signs.
func (p *Packer[R]) Account() sig.PublicKey {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.key.Public()
}
