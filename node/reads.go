package node

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/quorate-net/quorate/api/httpapi"
	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/node/replica"
	"github.com/quorate-net/quorate/p2p/mesh"
)

var (
	errTooManyReads = errors.New("too many reads are in progress")
	errNotKeyValue  = errors.New("only the key-value application is read outside a block")
)

// sessionReader answers the queries of one session that may have to wait. Each gets a goroutine, so
// that the session's writes go on meanwhile.
type sessionReader struct {
	*Node
	client  rpc.Client
	session *mesh.Session
	// open ends with the session.
	open    context.Context
	end     context.CancelFunc
	running sync.WaitGroup

	mu sync.Mutex
	// awaitedHolds has the numbers of the holds that are still being made, and not released yet.
	awaitedHolds map[uint64]bool
}

func (n *Node) newSessionReader(c rpc.Client, s *mesh.Session) *sessionReader {
	r := &sessionReader{Node: n, client: c, session: s, awaitedHolds: map[uint64]bool{}}
	r.open, r.end = context.WithCancel(n.ctx)
	return r
}

// close ends the session's reads, and lets go of all that it holds.
func (r *sessionReader) close() {
	r.end()
	r.running.Wait()
	r.holds.releaseIf(func(key holdKey) bool { return key.session == r.session })
}

func (r *sessionReader) onQuery(m rpc.Query) {
	var err error
	switch m.Topic {
	case rpc.TopicRead:
		err = r.startRead(m)
	case rpc.TopicHeld:
		err = r.startHeldRead(m)
	case rpc.TopicRange:
		err = r.startRange(m)
	case rpc.TopicUpdates:
		err = r.startUpdates(m)
	case rpc.TopicRecord:
		err = r.startRecord(m)
	case rpc.TopicAwait:
		err = r.startAwait(m)
	case rpc.TopicRelease:
		err = r.release(m.Body)
	default:
		body, err := r.query(r.client, m)
		r.reply(m, body, err)
	}
	if err != nil {
		r.reply(m, nil, err)
	}
}

// start runs a read in two steps, of which only the second takes one of the few places to run. Unless it
// returns an error, it replies.
func (r *sessionReader) start(m rpc.Query, places *semaphore.Weighted, wait func(context.Context) error, run func(context.Context) ([]byte, error)) error {
	if len(m.Body) > rpc.MostReadBytes {
		return errors.New("the read is too large")
	}
	hasRoom := r.readLoad.enter(r.client.Account, len(m.Body))
	if !hasRoom {
		return errTooManyReads
	}
	r.running.Go(func() {
		defer r.readLoad.leave(r.client.Account, len(m.Body))
		ctx, cancel := context.WithTimeout(r.open, readWait)
		defer cancel()
		err := wait(ctx)
		if err == nil {
			err = places.Acquire(ctx, 1)
		}
		if err != nil {
			r.reply(m, nil, err)
			return
		}
		defer places.Release(1)
		defer r.noteEffort(time.Now())
		body, err := run(ctx)
		r.reply(m, body, err)
	})
	return nil
}

// awaitOwnVotes also counts the transactions against the account's rate.
func (r *sessionReader) awaitOwnVotes(ctx context.Context, txns int) error {
	return r.awaitBarrier(ctx, func(now time.Time) *replica.Barrier {
		return r.replica.BeginRead(now, r.client.Account, max(txns, 1))
	})
}

func (r *sessionReader) startRead(m rpc.Query) error {
	q, err := codec.Decode(m.Body, rpc.ReadReadQuery)
	if err != nil {
		return err
	}
	// Another application need not be safe to call from several goroutines.
	if !r.keyValue && (len(q.Txns) > 0 || q.Hold != 0) {
		return errNotKeyValue
	}
	wait := func(ctx context.Context) error { return r.awaitOwnVotes(ctx, len(q.Txns)) }
	if q.Hold != 0 {
		return r.startHold(m, q.Hold, wait)
	}
	return r.start(m, r.readLoad.running, wait, func(ctx context.Context) ([]byte, error) {
		at, results, err := r.readOnly.Run(ctx, r.client.Account, q.Txns)
		return readAnswer(at, results), err
	})
}

func readAnswer(at ledger.Position, results []ledger.Result) []byte {
	return codec.Encode(rpc.ReadAnswer{Epoch: at.NextEpoch.Number, Height: at.Height, Results: results})
}

// startHold notes the hold at once, so that a release which overtakes it is not lost.
func (r *sessionReader) startHold(m rpc.Query, number uint64, wait func(context.Context) error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	// A client releases the holds that failed, so only a faulty one has so many.
	if len(r.awaitedHolds) > 2*mostHolds {
		clear(r.awaitedHolds)
	}
	r.awaitedHolds[number] = true
	return r.start(m, r.readLoad.running, wait, func(context.Context) ([]byte, error) {
		r.mu.Lock()
		defer r.mu.Unlock()
		if !r.awaitedHolds[number] {
			return nil, ledger.ErrNotHeld
		}
		delete(r.awaitedHolds, number)
		at, err := r.hold(func(ledger.Position) holdKey { return holdKey{r.session, number} })
		if err != nil {
			return nil, err
		}
		return readAnswer(at, nil), nil
	})
}

func (r *sessionReader) startHeldRead(m rpc.Query) error {
	q, err := codec.Decode(m.Body, rpc.ReadHeldQuery)
	if err != nil {
		return err
	}
	wait := func(ctx context.Context) error {
		if err := r.awaitOwnVotes(ctx, 1); err != nil {
			return err
		}
		_, err := backend{r.Node}.AwaitHeight(ctx, q.Height)
		return err
	}
	return r.start(m, r.readLoad.running, wait, func(context.Context) ([]byte, error) {
		result, err := r.readHeld(q)
		if errors.Is(err, ledger.ErrNotHeld) {
			return []byte(rpc.Pruned), nil
		}
		return codec.Encode(rpc.ReadAnswer{Results: []ledger.Result{result}}), err
	})
}

func (r *sessionReader) readHeld(q rpc.HeldQuery) (ledger.Result, error) {
	held := r.holds.use(holdKey{r.session, q.Hold})
	if held == nil {
		return ledger.Result{}, ledger.ErrNotHeld
	}
	if err := held.MoveTo(q.Height); err != nil {
		return ledger.Result{}, err
	}
	return held.Run(r.client.Account, q.Txn)
}

func (r *sessionReader) release(body []byte) error {
	number, err := codec.Decode(body, (*codec.Reader).Uint)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.awaitedHolds, number)
	r.holds.releaseIf(func(key holdKey) bool { return key == holdKey{r.session, number} })
	return nil
}

func (r *sessionReader) reply(m rpc.Query, body []byte, err error) {
	if err != nil {
		body = []byte(err.Error())
	}
	r.session.Send(codec.Encode(rpc.Reply{ID: m.ID, Failed: err != nil, Body: body}))
}

// hold holds the committed state, under a key that may depend on its height.
func (n *Node) hold(keyAt func(ledger.Position) holdKey) (ledger.Position, error) {
	held, err := n.readOnly.Hold()
	if err != nil {
		return ledger.Position{}, err
	}
	at := held.Origin()
	return at, n.holds.add(keyAt(at), held)
}

// awaitBarrier gets a barrier from the replica, and waits for it.
func (n *Node) awaitBarrier(ctx context.Context, begin func(now time.Time) *replica.Barrier) error {
	barrier, err := onLoop(ctx, n, 0, begin)
	if err != nil {
		return err
	}
	select {
	case <-barrier.Done():
		_, err = barrier.Outcome()
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-n.ctx.Done():
		return httpapi.ErrStopping
	}
}

// A client has given up on an answer after readWait.
const readWait = 2 * time.Second
