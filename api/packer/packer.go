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

// A round costs the validators the same signatures and fsyncs for one call as for hundreds. So while a
// request is in flight, further calls wait for each other. They go when that request returns, when
// theirs is full, or after a limit.
const (
	// maxWait is that limit, which matters on slow links. Under load it is longer.
	maxWait = 10 * time.Millisecond
	// The callers of a request that has just returned mostly call again at once. The next request waits
	// for as many calls, for at most maxLinger. Otherwise the callers would split into two groups that
	// take turns, at the cost of two rounds.
	maxLinger = time.Millisecond
	// A gateway's callers are in other processes, and take longer to come back. So a patient packer lingers for twice
	// as long as the last request took, up to mostPatience, which is also its maxWait. It does not wait for more than
	// enoughCallers, since a round's own cost is small beside that of so many calls.
	mostPatience  = 20 * time.Millisecond
	enoughCallers = 256
	// Many callers need longer still, since each takes processor time to get its answer and to call again.
	lingerPerCaller = 150 * time.Microsecond
	maxBytes        = 128 << 10
	maxTxns         = 2048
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
	// Until lingerUntil, the open request waits to have so many callers.
	expected    int
	lingerUntil time.Time
	patient     bool
}

// BePatient must come before the first call.
func (p *Packer[R]) BePatient() { p.patient = true }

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
	// timer launches it. lingering says that it has been set for maxLinger.
	timer     *time.Timer
	lingering bool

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
		p.open = &pack[R]{key: p.key, nonce: p.nextNonce(), done: make(chan struct{})}
		p.open.id = request.ID(p.key.Public(), p.open.nonce)
		p.open.ctx, p.open.cancel = context.WithCancel(context.Background())
	}
	k = p.open
	index = k.add(txn)
	switch {
	case k.bytes >= maxBytes || len(k.txns) >= maxTxns:
		p.launch()
	case p.inFlight == 0:
		p.launchOrLinger()
	case k.timer == nil:
		p.launchAfter(max(p.waitLimit(), p.gauge.Delay()/4))
	}
	return k, index
}

func (p *Packer[R]) waitLimit() time.Duration {
	if p.patient {
		return mostPatience
	}
	return maxWait
}

func (k *pack[R]) add(txn []byte) (index int) {
	k.callers++
	if len(txn) == 0 && k.empty > 0 {
		return k.empty - 1
	}
	k.txns = append(k.txns, txn)
	k.bytes += len(txn)
	if len(txn) == 0 {
		k.empty = len(k.txns)
	}
	return len(k.txns) - 1
}

func (p *Packer[R]) launchOrLinger() {
	left := time.Until(p.lingerUntil)
	if p.open.callers >= p.expected || left <= 0 {
		p.launch()
	} else if !p.open.lingering {
		p.open.lingering = true
		p.launchAfter(left)
	}
}

func (p *Packer[R]) launchAfter(wait time.Duration) {
	k := p.open
	if k.timer != nil {
		k.timer.Reset(wait)
		return
	}
	k.timer = time.AfterFunc(wait, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.open == k {
			p.launch()
		}
	})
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
		p.onReturn(k, time.Since(began))
		close(k.done)
	}()
}

func (p *Packer[R]) onReturn(k *pack[R], took time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if k.err == nil {
		p.gauge.Observe(took)
	}
	p.inFlight--
	p.expected = k.callers
	if p.open != nil {
		p.expected += p.open.callers
	}
	linger := maxLinger
	if p.patient {
		p.expected = min(p.expected, enoughCallers)
		linger = max(min(2*took, mostPatience), time.Duration(p.expected)*lingerPerCaller)
	}
	p.lingerUntil = time.Now().Add(linger)
	if p.open != nil {
		p.launchOrLinger()
	}
}

// Account returns the account that signs.
func (p *Packer[R]) Account() sig.PublicKey {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.key.Public()
}
