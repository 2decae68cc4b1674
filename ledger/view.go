package ledger

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/merkle"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
)

// View reads what is committed. It is as safe for concurrent use as its store.
type View struct {
	store store.Reader
	*shared
}

// shared is what other goroutines may see of a ledger.
type shared struct {
	base atomic.Uint64
	// restoreEdges rises when a snapshot begins to replace the state, and again when it has.
	restoreEdges atomic.Uint64
	index        index
	oldestState  atomic.Pointer[oldestState]
	// lastDeletion is a version above which no key has been deleted.
	lastDeletion atomic.Uint64
}

// Base is the height up to which blocks and history may be missing, after
// pruning or a start from a snapshot.
func (v View) Base() uint64 { return v.base.Load() }

// ErrRestoring means that a snapshot is replacing the state.
var ErrRestoring = errors.New("this node is restoring its state from a snapshot")

// unlessRestoring is a store that cannot be read during a restore.
type unlessRestoring struct{ View }

func (s unlessRestoring) Get(key string) (value []byte, err error) {
	err = s.guard(func() error {
		value, err = s.store.Get(key)
		return err
	})
	return value, err
}

func (s unlessRestoring) Scan(start, end string, visit store.Visit) error {
	return s.guard(func() error { return s.store.Scan(start, end, visit) })
}

func load[T any](from store.Reader, key string, read func(*codec.Reader) T) (v T, found bool, err error) {
	data, err := from.Get(key)
	if err != nil || data == nil {
		return v, false, err
	}
	v, err = codec.Decode(data, read)
	if err != nil {
		return v, false, fmt.Errorf("the ledger is damaged at key %.48q: %w; run quorate audit", key, err)
	}
	return v, true, nil
}

// State returns a reader of the application's keys.
func (v View) State() *StateReader { return &StateReader{from: unlessRestoring{v}} }

// Block returns the block at height.
func (v View) Block(height uint64) (block Sealed, found bool, err error) {
	return load(v.store, heightKey(blockPrefix, height), ReadSealed)
}

// Agenda returns the state of governance.
func (v View) Agenda() (membership.Agenda, error) {
	agenda, _, err := load(unlessRestoring{v}, agendaKey, membership.ReadAgenda)
	return agenda, err
}

// Record returns the record of a request, or nil.
func (v View) Record(id sig.Hash) (*Record, error) {
	record, found, err := load(unlessRestoring{v}, recordKey(id), readRecord)
	if !found {
		return nil, err
	}
	return record, nil
}

// Outcome returns the proof that a record belongs to its block.
// It builds the block's tree again, so it also returns the leaves of that, as a measure of its work.
func (v View) Outcome(record *Record) (outcome Outcome, leaves int, err error) {
	index, _, err := load(v.store, heightKey(leavesPrefix, record.Height), readResultIndex)
	if err == nil && record.leaf >= len(index.leaves) {
		err = fmt.Errorf("the ledger is damaged: block %d lacks a result; run quorate audit", record.Height)
	}
	if err != nil {
		return Outcome{}, 0, err
	}
	path := resultTree{merkle.New(index.leaves), index.validators}.path(record.leaf)
	return Outcome{Header: index.header, Request: record.ID, Results: record.Results, Path: path}, len(index.leaves), nil
}

// isRestoring reports whether the stored state is half replaced.
func (v View) isRestoring() bool { return v.restoreEdges.Load()%2 == 1 }

// guard fails a read that a restore has overlapped in any way.
func (s unlessRestoring) guard(read func() error) error {
	before := s.restoreEdges.Load()
	if before%2 == 1 {
		return ErrRestoring
	}
	err := read()
	if s.restoreEdges.Load() != before {
		return ErrRestoring
	}
	return err
}
