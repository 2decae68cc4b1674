package ledger

import (
	"errors"
	"sync"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger/store"
)

// mostHeldChanges bounds the bytes by which a held state can be moved forward.
const mostHeldChanges = 16 << 20

// ErrNotHeld means that a held state cannot give the height that was asked for.
var ErrNotHeld = errors.New("the state at that height is not held")

// Held is the committed state after one block, which stays readable while the ledger goes on. It is
// safe for concurrent use.
//
// Validators that are asked at the same moment hold different heights. So a held state can be moved
// forward to a height on which they agree, by laying the changes of the history over it.
type Held struct {
	source *ReadOnly
	// origin is where the ledger stood when the store was frozen.
	origin Position

	mu     sync.RWMutex
	frozen store.Frozen
	// changes lead from the origin to height.
	changes store.Sorted
	height  uint64
}

// Hold holds the state as it is now. The caller must release it.
func (r *ReadOnly) Hold() (*Held, error) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	frozen, err := r.store.Freeze()
	if err != nil {
		return nil, err
	}
	if r.view.isRestoring() {
		frozen.Release()
		return nil, ErrRestoring
	}
	return &Held{source: r, origin: r.position, frozen: frozen, height: r.position.Height}, nil
}

// Origin is where the ledger stood when the state was first held.
func (h *Held) Origin() Position { return h.origin }

// Release lets the store reclaim what only this state needs. It waits for a run in progress.
func (h *Held) Release() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.frozen != nil {
		h.frozen.Release()
	}
	h.frozen, h.changes = nil, nil
}

// MoveTo moves the state forward to a committed height.
func (h *Held) MoveTo(height uint64) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if height == h.height {
		return nil
	}
	if height < h.height || height > h.source.Position().Height {
		return ErrNotHeld
	}
	changes, err := h.changesThrough(height)
	if err != nil {
		return err
	}
	h.changes, h.height = changes, height
	return nil
}

func (h *Held) changesThrough(height uint64) (store.Sorted, error) {
	view, layer, bytes := h.source.view, store.Layer{}, 0
	err := scanPages(view.store, h.origin.Version+1, func(_ pageID, c Change) bool {
		if c.Height > height {
			return false
		}
		bytes += len(c.Key) + len(c.Value) + changeOverhead
		layer[statePrefix+c.Key] = nil
		if !c.Deleted {
			layer[statePrefix+c.Key] = encodeEntry(Entry{Value: c.Value, Version: c.Version}, c.Meta)
		}
		return bytes <= mostHeldChanges
	})
	// Pruning or a snapshot may have taken some of those changes away.
	if bytes > mostHeldChanges || view.Base() > h.origin.Height || view.isRestoring() {
		return nil, ErrNotHeld
	}
	return store.Within(stateKeys.start, stateKeys.end, layer), err
}

// Run runs one transaction on the held state, with the rights that the account has today.
func (h *Held) Run(account sig.PublicKey, txn []byte) (Result, error) {
	return h.run(account, txn, new(usage))
}

func (h *Held) run(account sig.PublicKey, txn []byte, used *usage) (Result, error) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if h.frozen == nil {
		return Result{}, ErrNotHeld
	}
	at := Position{h.origin.Header, h.source.Position().NextEpoch}
	result, _, err := h.source.run(heldReader{h.frozen, h.changes}, at, account, txn, used)
	return result, err
}

type heldReader struct {
	frozen  store.Reader
	changes store.Sorted
}

func (r heldReader) Get(key string) ([]byte, error) {
	if i, found := r.changes.Search(key); found {
		return r.changes[i].Value, nil
	}
	return r.frozen.Get(key)
}

func (r heldReader) Scan(start, end string, visit store.Visit) error {
	return r.changes.Over(r.frozen.Scan)(start, end, visit)
}
