package mesh

import (
	"slices"
	"time"
)

// All streams to a peer share one connection, and all connections share the member's line. If
// a payload filled their buffers, votes would wait behind it for seconds. So only as many of
// its bytes are under way as keep the round trip within targetQueue of the shortest.
const (
	targetQueue = 50 * time.Millisecond

	leastWindow = 4 << 10
	firstWindow = 12 << 10
	mostWindow  = 16 << 20
	// evenShare is added in each round trip, so that streams on one line drift to equal windows.
	evenShare = 512
	// After restartAfter without traffic, what was learned of the link may no longer hold.
	restartAfter = 5 * time.Second

	// A queue that never empties would come to pass for the link's own delay. So all streams
	// pause at the start of each period on the clock, and the shortest round trip is renewed.
	renewalPeriod = 20 * time.Second
)

// window is how many bytes a stream may have under way.
type window struct {
	bytes    int
	starting bool
	// recent holds the last round trips. Their least counts, so that jitter is not taken for a queue.
	recent [4]time.Duration
	count  int
	// shortest has the least round trip of this period and of the one before.
	shortest [2]time.Duration
	period   time.Time
	queue    time.Duration
	lastUsed time.Time
}

func (w *window) base() time.Duration { return min(w.shortest[0], w.shortest[1]) }

// size returns the window for a write at this time.
func (w *window) size(now time.Time) int {
	if now.Sub(w.lastUsed) > restartAfter+w.base() {
		w.bytes, w.starting, w.queue = firstWindow, true, 0
	}
	w.lastUsed = now

	sincePeriod := now.Sub(now.Truncate(renewalPeriod))
	if w.queue > targetQueue/2 && sincePeriod < w.base()+2*targetQueue {
		return leastWindow
	}
	return w.bytes
}

// acknowledge takes the round trip of some bytes. Only a window that is in use may grow.
func (w *window) acknowledge(now time.Time, bytes int, roundTrip time.Duration, inUse bool) {
	current := w.note(now, max(roundTrip, time.Microsecond))
	w.queue = max(current-w.base(), 0)
	w.starting = w.starting && w.queue < targetQueue/2

	// In one round trip, this scales the window to the size that would meet the target.
	growth := float64(w.base()+targetQueue)/float64(current) - 1 + evenShare/float64(w.bytes)
	if w.starting {
		growth = 1
	}
	if growth < 0 || inUse {
		w.bytes += int(float64(bytes) * min(max(growth, -0.5), 1))
		w.bytes = min(max(w.bytes, leastWindow), mostWindow)
	}
}

func (w *window) note(now time.Time, roundTrip time.Duration) (current time.Duration) {
	if w.count == 0 {
		w.shortest[0] = roundTrip
	}
	if period := now.Truncate(renewalPeriod); !period.Equal(w.period) {
		w.period, w.shortest = period, [2]time.Duration{roundTrip, w.shortest[0]}
	}
	w.shortest[0] = min(w.shortest[0], roundTrip)
	w.recent[w.count%len(w.recent)] = roundTrip
	w.count++
	return slices.Min(w.recent[:min(w.count, len(w.recent))])
}
