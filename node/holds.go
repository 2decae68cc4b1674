package node

import (
	"errors"
	"sync"
	"time"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/p2p/mesh"
)

const (
	// A held state keeps the store's recent writes in memory, and its old files on disk.
	mostHolds           = 8
	mostHoldsPerAccount = 4
	// One is kept for holdIdleTime after its last use, and for holdLifetime in all.
	holdIdleTime = 5 * time.Minute
	holdLifetime = time.Hour
)

var errTooManyHolds = errors.New("too many states are being held")

// holdKey names a hold. Those of the HTTP API have no session, and are numbered by their height.
type holdKey struct {
	session *mesh.Session
	number  uint64
}

func (k holdKey) account() (account sig.PublicKey) {
	if k.session != nil {
		account = k.session.Account
	}
	return account
}

type hold struct {
	*ledger.Held
	expiry         *time.Timer
	madeAt, usedAt time.Time
}

// holds has the states that are held for paged reads. The zero value is ready.
type holds struct {
	mu   sync.Mutex
	open map[holdKey]*hold
}

// add takes over a held state, or releases it if there is no room. The HTTP API has no way to release
// one, so its least recently used makes room.
func (h *holds) add(key holdKey, held *ledger.Held) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.open[key] != nil {
		held.Release()
		return nil
	}
	ofAccount, oldest := h.ofAccount(key.account())
	if ofAccount >= mostHoldsPerAccount || len(h.open) >= mostHolds {
		if key.session != nil || ofAccount == 0 {
			held.Release()
			return errTooManyHolds
		}
		h.remove(oldest)
	}
	if h.open == nil {
		h.open = map[holdKey]*hold{}
	}
	expire := func() { h.releaseIf(func(other holdKey) bool { return other == key }) }
	h.open[key] = &hold{Held: held, expiry: time.AfterFunc(holdIdleTime, expire), madeAt: time.Now(), usedAt: time.Now()}
	return nil
}

func (h *holds) ofAccount(account sig.PublicKey) (count int, leastRecentlyUsed holdKey) {
	for key, held := range h.open {
		if key.account() != account {
			continue
		}
		if count == 0 || held.usedAt.Before(h.open[leastRecentlyUsed].usedAt) {
			leastRecentlyUsed = key
		}
		count++
	}
	return count, leastRecentlyUsed
}

// use returns a held state, or nil.
func (h *holds) use(key holdKey) *ledger.Held {
	h.mu.Lock()
	defer h.mu.Unlock()
	held := h.open[key]
	if held == nil {
		return nil
	}
	held.expiry.Reset(min(holdIdleTime, holdLifetime-time.Since(held.madeAt)))
	held.usedAt = time.Now()
	return held.Held
}

func (h *holds) releaseIf(matches func(holdKey) bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for key := range h.open {
		if matches(key) {
			h.remove(key)
		}
	}
}

func (h *holds) remove(key holdKey) {
	h.open[key].expiry.Stop()
	h.open[key].Release()
	delete(h.open, key)
}

func (h *holds) close() error {
	h.releaseIf(func(holdKey) bool { return true })
	return nil
}
