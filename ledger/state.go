package ledger

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
)

// StateReader is a Reader over stored keys. After a storage error it finds
// nothing, so check Err before using what it gave.
type StateReader struct {
	from store.Reader
	err  error
}

// Err returns the first storage error.
func (s *StateReader) Err() error { return s.err }

// Get implements Reader.
func (s *StateReader) Get(key string) (entry Entry, found bool) {
	if s.err == nil {
		entry, found, s.err = load(s.from, statePrefix+key, readEntry)
	}
	return entry, found
}

// Scan implements Reader.
func (s *StateReader) Scan(prefix, start string, visit func(string, Entry) bool) {
	if s.err != nil {
		return
	}
	from, to := statePrefix+max(prefix, start), store.PrefixEnd(statePrefix+prefix)
	err := s.from.Scan(from, to, func(key string, value []byte) bool {
		entry, err := codec.Decode(value, readEntry)
		if err != nil {
			s.err = err
		}
		return s.err == nil && visit(key[len(statePrefix):], entry)
	})
	if err != nil {
		s.err = err
	}
}

// Work is counted in bytes touched, plus a fixed cost for each access. It
// bounds the time and memory that a small request can demand. The figures are
// part of execution: changing one changes results.
const (
	maxWork    = 64 << 20
	accessCost = 1 << 10
	scanCost   = 256 << 10
	itemCost   = 256
	// maxEntry keeps a key and its value within one frame of a snapshot.
	maxEntry = 4 << 20
)

// txnState is the State of the transactions of one block. It writes straight
// into the block's layer, and undoes a transaction that fails.
type txnState struct {
	reader    StateReader
	header    *Header
	layer     store.Layer
	view      *overlay
	account   *membership.Account
	work      int // of the current request
	writes    []txnWrite
	rewritten map[string]bool
	// forbidden is the first key that the transaction had no right to.
	forbidden *string
}

type txnWrite struct {
	key      string // with statePrefix
	value    []byte // the application's; nil for a deletion
	previous []byte
	covered  bool // the layer held the key before
}

// charge reports whether the request may go on.
func (s *txnState) charge(work int) bool {
	s.work += work
	return s.work <= maxWork
}

// allow reports whether the account has the right. If not, the transaction fails.
func (s *txnState) allow(key string, right bool) bool {
	if !right && s.forbidden == nil {
		s.forbidden = &key
	}
	return right
}

func (s *txnState) Get(key string) (Entry, bool) {
	if !s.charge(accessCost+len(key)) || !s.allow(key, s.account.MayRead(key)) {
		return Entry{}, false
	}
	entry, found := s.reader.Get(key)
	s.charge(len(entry.Value))
	return entry, found
}

// Scan passes over the keys that the account may not read.
func (s *txnState) Scan(prefix, start string, visit func(string, Entry) bool) {
	s.settle()
	parts := s.account.Readable(prefix)
	more := s.allow(prefix, len(parts) > 0)
	for _, part := range parts {
		if more && s.charge(scanCost) {
			s.reader.Scan(part, start, func(key string, entry Entry) bool {
				more = s.charge(itemCost+len(key)+len(entry.Value)) && visit(key, entry)
				return more
			})
		}
	}
}

func (s *txnState) Put(key string, value []byte) {
	if len(key)+len(value) > maxEntry {
		s.charge(maxWork)
	}
	if s.charge(accessCost+len(key)+len(value)) && s.allow(key, s.account.MayWrite(key)) {
		stored := encodeEntry(Entry{Value: value, Version: s.Version()})
		s.write(key, stored[len(stored)-len(value):], stored)
	}
}

func (s *txnState) Delete(key string) bool {
	if !s.allow(key, s.account.MayWrite(key)) {
		return false
	}
	_, found := s.Get(key)
	if found {
		s.write(key, nil, nil)
	}
	return found
}

func (s *txnState) write(key string, value, stored []byte) {
	s.settle()
	w := txnWrite{key: statePrefix + key, value: value}
	w.previous, w.covered = s.layer[w.key]
	s.layer[w.key] = stored
	s.view.noteChange(w.key)
	s.writes = append(s.writes, w)
}

// settle tells the view when the layer holds nothing that could be undone.
func (s *txnState) settle() {
	if len(s.writes) == 0 {
		s.view.settle()
	}
}

// lastWrites drops those that the transaction has overwritten, as a version is one change.
func (s *txnState) lastWrites() []txnWrite {
	if len(s.writes) == 1 {
		return s.writes
	}
	clear(s.rewritten)
	if s.rewritten == nil {
		s.rewritten = map[string]bool{}
	}
	first := len(s.writes)
	for _, w := range slices.Backward(s.writes) {
		if s.rewritten[w.key] {
			continue
		}
		first--
		s.writes[first] = w
		if w.covered {
			s.rewritten[w.key] = true
		}
	}
	return s.writes[first:]
}

func (s *txnState) undo() {
	for i := len(s.writes) - 1; i >= 0; i-- {
		if w := s.writes[i]; w.covered {
			s.layer[w.key] = w.previous
		} else {
			delete(s.layer, w.key)
		}
		s.view.noteChange(s.writes[i].key)
	}
	s.writes = s.writes[:0]
}

func (s *txnState) Version() uint64 { return s.header.Version + 1 }
func (s *txnState) Account() string { return s.account.Name }
func (s *txnState) Time() time.Time { return time.UnixMilli(s.header.Time).UTC() }
