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
	kv, found := s.lookup(key)
	return kv.Entry, found
}

func (s *StateReader) lookup(key string) (kv KeyValue, found bool) {
	if s.err == nil {
		kv, found, s.err = load(s.from, statePrefix+key, readEntry)
	}
	if found {
		kv.Key = key
	}
	return kv, found
}

// Scan implements Reader.
func (s *StateReader) Scan(prefix, start string, visit func(string, Entry) bool) {
	keys := PrefixSpan(prefix)
	keys.Start = max(prefix, start)
	s.scan(keys, func(kv KeyValue) bool { return visit(kv.Key, kv.Entry) })
}

func (s *StateReader) scan(keys Span, visit func(KeyValue) bool) {
	if s.err != nil {
		return
	}
	stored := keys.under(statePrefix)
	err := s.from.Scan(stored.start, stored.end, func(key string, value []byte) bool {
		kv, err := codec.Decode(value, readEntry)
		if err != nil {
			s.err = err
		}
		kv.Key = key[len(statePrefix):]
		return s.err == nil && visit(kv)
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
	rules     membership.Rules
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
	key      string // with statePrefix or sidePrefix
	value    []byte // the application's; nil for a deletion
	meta     Meta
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
	kv, found := s.Lookup(key)
	return kv.Entry, found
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

func (s *txnState) Put(key string, value []byte) { s.Store(key, value, Meta{}) }

func (s *txnState) Delete(key string) bool {
	if !s.allow(key, s.account.MayWrite(key)) {
		return false
	}
	_, found := s.Get(key)
	if found {
		s.write(txnWrite{key: statePrefix + key}, nil)
	}
	return found
}

func (s *txnState) write(w txnWrite, stored []byte) {
	s.settle()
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
