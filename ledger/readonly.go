package ledger

import (
	"cmp"
	"context"
	"sync"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
)

// CodeWrites is the failure of a transaction that tries to write where it may only read.
const CodeWrites = "not_read_only"

// Position is where the committed ledger stands: its last header, and the epoch of the next block.
type Position struct {
	Header
	NextEpoch *membership.Epoch
}

// ReadOnly runs transactions on the committed state, outside any block. It is as safe for
// concurrent use as the store and the application are.
type ReadOnly struct {
	view  View
	store store.Store
	app   Application

	// mu is held for writing while a block changes the store.
	mu       sync.RWMutex
	position Position
}

// ReadOnly returns the reader of this ledger.
func (l *Ledger) ReadOnly() *ReadOnly { return l.reader }

// apply stores a block's writes. Whoever sees the new position finds them in the index too.
func (r *ReadOnly) apply(after Position, recent tail, writes []store.Write, copies []store.Copy) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.store.Apply(after.Height, writes, copies...); err != nil {
		return err
	}
	r.view.index.set(recent)
	r.position = after
	return nil
}

func (r *ReadOnly) publish(p Position) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.position = p
}

// Position returns where the ledger stands now.
func (r *ReadOnly) Position() Position {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.position
}

// Run runs an account's transactions, which share the limits of one request. Each sees the state
// after one block, which is no earlier than the position returned.
func (r *ReadOnly) Run(ctx context.Context, account sig.PublicKey, txns [][]byte) (Position, []Result, error) {
	began := r.Position()
	results := make([]Result, len(txns))
	var used usage
	for i, txn := range txns {
		if err := ctx.Err(); err != nil {
			return began, nil, err
		}
		before, usedBefore := r.Position(), used
		result, accesses, err := r.run(unlessRestoring{r.view}, before, account, txn, &used)
		// One access is atomic by itself, but several may have seen parts of two blocks.
		if err == nil && accesses > 1 && r.Position().Height != before.Height {
			work := used.work - usedBefore.work
			used = usedBefore
			result, err = r.runAgain(account, txn, work, &used)
		}
		if err != nil {
			return began, nil, err
		}
		results[i] = result
	}
	return began, results, nil
}

// briefWork is the most for which commits may wait.
const briefWork = 128 << 10

// runAgain runs a transaction on a state that does not change. To hold a state takes milliseconds
// under load, so a small transaction makes the next commit wait instead.
func (r *ReadOnly) runAgain(account sig.PublicKey, txn []byte, work int, used *usage) (Result, error) {
	if work > briefWork {
		held, err := r.Hold()
		if err != nil {
			return Result{}, err
		}
		defer held.Release()
		return held.run(account, txn, used)
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	result, _, err := r.run(unlessRestoring{r.view}, r.position, account, txn, used)
	return result, err
}

// usage is what the transactions of one read have used so far.
type usage struct{ work, resultBytes int }

func (r *ReadOnly) run(from store.Reader, at Position, account sig.PublicKey, txn []byte, used *usage) (result Result, accesses int, err error) {
	if len(txn) == 0 {
		return Result{}, 0, nil
	}
	counted := &countingReader{Reader: from}
	state := &readOnlyState{txnState: txnState{
		reader:  StateReader{from: counted},
		header:  &at.Header,
		rules:   at.NextEpoch.Rules(),
		view:    new(overlay),
		account: cmp.Or(at.NextEpoch.Account(account), &membership.Account{}),
		work:    used.work,
	}}
	result = callApplication(r.app, state, txn)
	used.work = state.work
	switch {
	case used.work > maxWork || used.resultBytes+len(result.Data) > MaxResultBytes:
		result = Result{Code: CodeTooLarge}
	case state.wrote:
		result = Result{Code: CodeWrites}
	case state.forbidden != nil:
		result = Result{Code: CodeForbidden, Data: []byte(*state.forbidden)}
	}
	used.resultBytes += len(result.Data)
	return result, counted.accesses, state.reader.Err()
}

// readOnlyState notes a write instead of making it.
type readOnlyState struct {
	txnState
	wrote bool
}

func (s *readOnlyState) Put(string, []byte)         { s.wrote = true }
func (s *readOnlyState) Store(string, []byte, Meta) { s.wrote = true }
func (s *readOnlyState) Remove(string)              { s.wrote = true }
func (s *readOnlyState) SetSide(string, []byte)     { s.wrote = true }

func (s *readOnlyState) Delete(string) bool {
	s.wrote = true
	return false
}

// Version is the same at every height, so that validators agree on a result while other keys change.
func (*readOnlyState) Version() uint64 { return 0 }

type countingReader struct {
	store.Reader
	accesses int
}

func (c *countingReader) Get(key string) ([]byte, error) {
	c.accesses++
	return c.Reader.Get(key)
}

func (c *countingReader) Scan(start, end string, visit store.Visit) error {
	c.accesses++
	return c.Reader.Scan(start, end, visit)
}
