package mesh

import (
	"context"
	"sync"
	"time"
)

// longestHold lets a member's frames through even if the way back does not open.
const longestHold = 2 * time.Second

// wayBack holds up a member's new streams until this node's own streams to it are open. Each end opens
// its own, so one end is ready first, and the other end's answer to its first frame would be dropped.
// The zero value is closed.
type wayBack struct {
	mu   sync.Mutex
	open bool
	// held has a channel for each stream that is waiting.
	held map[chan struct{}]bool
}

func (w *wayBack) setOpen(open bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.open = open
	if open {
		for release := range w.held {
			close(release)
		}
		clear(w.held)
	}
}

// await returns when the way back is open, or after longestHold.
func (w *wayBack) await(ctx context.Context) {
	release, held := w.hold()
	if !held {
		return
	}
	select {
	case <-release:
	case <-ctx.Done():
	case <-time.After(longestHold):
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.held, release)
}

// hold takes as many streams as an honest member opens. A liar could keep the way back closed and
// open one after another, and each would keep a goroutine waiting.
func (w *wayBack) hold() (release chan struct{}, held bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.open || len(w.held) >= len(lanesOfWire2) {
		return nil, false
	}
	if w.held == nil {
		w.held = map[chan struct{}]bool{}
	}
	release = make(chan struct{})
	w.held[release] = true
	return release, true
}
