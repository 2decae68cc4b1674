package replica

import (
	"errors"
	"math"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/message"
)

// Barrier is something that reads wait for. Many of them may share one.
type Barrier struct {
	done chan struct{}
	err  error
}

func newBarrier() *Barrier { return &Barrier{done: make(chan struct{})} }

func endedBarrier(err error) *Barrier {
	b := newBarrier()
	b.end(err)
	return b
}

func (b *Barrier) end(err error) {
	b.err = err
	close(b.done)
}

// Done closes when the barrier has ended. It is safe for concurrent use.
func (b *Barrier) Done() <-chan struct{} { return b.done }

// Outcome reports whether the barrier has ended, and if it has, why the read may not go on. It is
// safe for concurrent use.
func (b *Barrier) Outcome() (ended bool, err error) {
	select {
	case <-b.done:
		return true, b.err
	default:
		return false, nil
	}
}

// ErrNotVoting means that this member cannot tell which writes have finished.
var ErrNotVoting = errors.New("this member is not a voting validator of the latest epoch")

// roundBarrier waits until the engine has no unfinished round up to its own.
type roundBarrier struct {
	*Barrier
	round uint64
}

// BeginRead takes a client's read of so many transactions. Once the barrier has ended without an
// error, the committed state may answer it.
func (r *Replica) BeginRead(now time.Time, account sig.PublicKey, txns int) *Barrier {
	if r.rates.exceeded(now, account) {
		return endedBarrier(rpc.Throttled)
	}
	r.rates.count(now, r.epoch.Account(account), txns)
	return r.awaitOwnVotes()
}

// awaitOwnVotes returns a barrier that ends once the ledger holds every write that this validator
// has so far helped to finish.
//
// A finished write has the votes of n−f validators. So any n−f validators include an honest one
// whose barrier covers that write, and an answer on which n−f agree after their barriers is not
// stale. Committed heights alone would not do. Under PoE a client can hold a proof before anyone
// has committed, and one validator can commit and answer its caller before the others have.
//
// A validator that does not vote may have lost the record of its votes, so it gives no answer.
func (r *Replica) awaitOwnVotes() *Barrier {
	if !r.knowsOwnVotes() {
		return endedBarrier(ErrNotVoting)
	}
	round := r.engine.Unfinished(math.MaxUint64)
	if round == 0 {
		return endedBarrier(nil)
	}
	// Sharing a later barrier keeps their number within that of the open rounds.
	waiting := r.reads.barriers
	if len(waiting) > 0 && waiting[len(waiting)-1].round >= round {
		return waiting[len(waiting)-1].Barrier
	}
	b := newBarrier()
	r.reads.barriers = append(waiting, roundBarrier{b, round})
	return b
}

// knowsOwnVotes reports whether the engine can speak for all that this validator has signed.
func (r *Replica) knowsOwnVotes() bool { return r.voting() && !r.knowsLaterEpoch() }

// passBarriers ends the barriers whose rounds have committed or become void.
func (r *Replica) passBarriers(time.Time) (deadline time.Time) {
	for len(r.reads.barriers) > 0 && r.voting() {
		first := r.reads.barriers[0]
		if r.engine.Unfinished(first.round) > 0 {
			break
		}
		first.end(nil)
		r.reads.barriers = r.reads.barriers[1:]
	}
	r.answerGetHeights()
	return time.Time{}
}

// renewBarriers runs when an epoch has begun. The ledger then holds all rounds of the old engine,
// and this validator had cast no later vote when the waiting reads arrived.
func (r *Replica) renewBarriers() {
	for _, b := range r.reads.barriers {
		b.end(nil)
	}
	r.reads.barriers = nil
}

// heightQuestion is a peer's GetHeight that waits for its barrier. The zero value is none.
type heightQuestion struct {
	id      uint64
	barrier *Barrier
}

// onGetHeight keeps one question for each peer. A peer asks a new one only when it no longer needs
// the answer to the last.
func (r *Replica) onGetHeight(from *peers.Peer, m message.GetHeight) {
	waiting := r.reads.questions.Of(from)
	if waiting.barrier == nil || waiting.id != m.ID {
		*waiting = heightQuestion{m.ID, r.awaitOwnVotes()}
	}
}

func (r *Replica) answerGetHeights() {
	for _, p := range r.peers.All() {
		q := r.reads.questions.Of(p)
		if q.barrier == nil {
			continue
		}
		ended, err := q.barrier.Outcome()
		if ended && err == nil {
			r.send(r.voteLane(p.PeerID), r.heightAnswer(q.id), p)
		}
		if ended {
			*q = heightQuestion{}
		}
	}
}

func (r *Replica) heightAnswer(id uint64) message.Height {
	return message.Height{ID: id, Epoch: r.ledger.Epoch().Number, Height: r.height()}
}
