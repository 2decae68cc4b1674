package mesh

import (
	"context"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/protocol"
)

// longestHold lets a member's frames through even if the way back does not open.
const longestHold = 2 * time.Second

// wayBack holds up a member's new streams until this node's own streams to it are open. Each end opens
// its own, so one end is ready first, and the other end's answer to its first frame would be dropped.
// The zero value is closed.
type wayBack struct {
	mu   sync.Mutex
	open bool
	// releases has the function that lets the newest stream of each lane go on.
	releases map[protocol.ID]context.CancelFunc
}

func (w *wayBack) setOpen(open bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.open = open
	if open {
		for _, release := range w.releases {
			release()
		}
	}
}

// await returns when the way back is open, or after longestHold.
func (w *wayBack) await(ctx context.Context, lane protocol.ID) {
	ctx, release := context.WithTimeout(ctx, longestHold)
	defer release()
	if w.hold(lane, release) {
		<-ctx.Done()
	}
}

// hold releases the lane's previous stream, which has been reset. So a liar that opens one
// stream after another keeps only one of each lane waiting.
func (w *wayBack) hold(lane protocol.ID, release context.CancelFunc) (held bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.open {
		return false
	}
	if w.releases == nil {
		w.releases = map[protocol.ID]context.CancelFunc{}
	}
	if releasePrevious := w.releases[lane]; releasePrevious != nil {
		releasePrevious()
	}
	w.releases[lane] = release
	return true
}
