package replica

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/ledger"
)

// A peer on a slow link may need longer for a snapshot than this replica keeps one, and then
// needs the blocks after it. So both are kept for it, for a time that follows the snapshot's size.
const (
	pinTime = 10 * time.Minute
	// pinTimePerChunk suffices at 1 Mbit/s.
	pinTimePerChunk = 4 * time.Second
)

// pin keeps a snapshot and the later blocks for one peer.
type pin struct {
	height uint64
	until  time.Time
}

// pinSnapshot is called for each chunk that a peer is sent. A snapshot is pinned only once,
// so a liar can delay pruning but not prevent it.
func (r *Replica) pinSnapshot(now time.Time, p *peerState, height uint64) {
	i := slices.IndexFunc(r.snapshots.sealed, func(m *ledger.Manifest) bool { return m.Header.Height == height })
	if i < 0 || height <= p.pin.height {
		return
	}
	chunks := len(r.snapshots.sealed[i].Chunks)
	p.pin = pin{height, now.Add(pinTime + time.Duration(chunks)*pinTimePerChunk)}
}

// pinnedSnapshots returns the heights of those that peers are still fetching.
func (r *Replica) pinnedSnapshots() (heights []uint64) {
	for _, p := range r.others {
		if r.now.Before(p.pin.until) && p.said.Height < p.pin.height {
			heights = append(heights, p.pin.height)
		}
	}
	return heights
}

// prunable returns the height, or a lower one if a peer needs the blocks after that.
func (r *Replica) prunable(now time.Time, height uint64) uint64 {
	for _, p := range r.others {
		if now.Before(p.pin.until) {
			height = min(height, max(p.pin.height, p.said.Height))
		}
	}
	return height
}
