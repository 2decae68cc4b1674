package node

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/quorate-net/quorate/api/httpapi"
	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/node/replica"
	"github.com/quorate-net/quorate/p2p/mesh"
)

const (
	// sessionReads is how many reads of one session may be in progress.
	sessionReads = 8
	// A client has given up on an answer after readWait.
	readWait = 2 * time.Second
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
	running sync.WaitGroup
	slots   chan struct{}
}

func (n *Node) newSessionReader(c rpc.Client, s *mesh.Session) *sessionReader {
	return &sessionReader{Node: n, client: c, session: s, slots: make(chan struct{}, sessionReads)}
}

// close lets go of all that the session holds.
func (r *sessionReader) close() {
	r.running.Wait()
	r.holds.releaseIf(func(key holdKey) bool { return key.client == r.client })
}

func (r *sessionReader) onQuery(m rpc.Query) {
	switch m.Topic {
	case rpc.TopicRead:
		r.start(m, r.read)
	case rpc.TopicHeld:
		r.start(m, r.readHeld)
	default:
		body, err := r.query(r.client, m)
		r.reply(m, body, err)
	}
}

func (r *sessionReader) start(m rpc.Query, answer func(ctx context.Context, body []byte) ([]byte, error)) {
	if len(m.Body) > rpc.MostReadBytes {
		r.reply(m, nil, errors.New("the read is too large"))
		return
	}
	select {
	case r.slots <- struct{}{}:
	default:
		r.reply(m, nil, errTooManyReads)
		return
	}
	r.running.Go(func() {
		ctx, cancel := context.WithTimeout(r.ctx, readWait)
		defer cancel()
		body, err := answer(ctx, m.Body)
		<-r.slots
		r.reply(m, body, err)
	})
}

func (r *sessionReader) reply(m rpc.Query, body []byte, err error) {
	if err != nil {
		body = []byte(err.Error())
	}
	r.session.Send(codec.Encode(rpc.Reply{ID: m.ID, Failed: err != nil, Body: body}))
}

func (r *sessionReader) read(ctx context.Context, body []byte) ([]byte, error) {
	q, err := codec.Decode(body, rpc.ReadReadQuery)
	if err != nil {
		return nil, err
	}
	// Another application need not be safe to call from several goroutines.
	if !r.keyValue && (len(q.Txns) > 0 || q.Hold != 0) {
		return nil, errNotKeyValue
	}
	err = r.awaitBarrier(ctx, func(now time.Time) *replica.Barrier {
		return r.replica.BeginRead(now, r.client.Account, max(len(q.Txns), 1))
	})
	if err != nil {
		return nil, err
	}
	at, results, err := r.runRead(r.client.Account, q.Txns)
	if err == nil && q.Hold != 0 {
		at, err = r.hold(func(ledger.Position) holdKey { return holdKey{r.client, q.Hold} })
	}
	if err != nil {
		return nil, err
	}
	return codec.Encode(rpc.ReadAnswer{Epoch: at.NextEpoch.Number, Height: at.Height, Results: results}), nil
}

func (r *sessionReader) readHeld(ctx context.Context, body []byte) ([]byte, error) {
	q, err := codec.Decode(body, rpc.ReadHeldQuery)
	if err != nil {
		return nil, err
	}
	held := r.holds.use(holdKey{r.client, q.Hold})
	if held == nil {
		return []byte(rpc.Pruned), nil
	}
	if _, err := (backend{r.Node}).AwaitHeight(ctx, q.Height); err != nil {
		return nil, err
	}
	var result ledger.Result
	err = held.MoveTo(q.Height)
	if err == nil {
		result, err = held.Run(r.client.Account, q.Txn)
	}
	if errors.Is(err, ledger.ErrNotHeld) {
		return []byte(rpc.Pruned), nil
	}
	return codec.Encode(rpc.ReadAnswer{Results: []ledger.Result{result}}), err
}

func (n *Node) release(c rpc.Client, body []byte) ([]byte, error) {
	number, err := codec.Decode(body, (*codec.Reader).Uint)
	n.holds.releaseIf(func(key holdKey) bool { return key == holdKey{c, number} })
	return nil, err
}

// hold holds the committed state, under a key that may depend on its height.
func (n *Node) hold(keyAt func(ledger.Position) holdKey) (ledger.Position, error) {
	held, err := n.readOnly.Hold()
	if err != nil {
		return ledger.Position{}, err
	}
	at := held.Position()
	return at, n.holds.add(keyAt(at), held)
}

func (n *Node) runRead(account sig.PublicKey, txns [][]byte) (ledger.Position, []ledger.Result, error) {
	defer n.noteEffort(time.Now())
	return n.readOnly.Run(account, txns)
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
