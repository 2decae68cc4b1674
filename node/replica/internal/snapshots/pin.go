package snapshots

import (
	"math"
	"slices"
	"time"

	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
)

// A peer on a slow link may need longer for a snapshot than this replica would keep it, and then
// needs the blocks after it. So both are kept for that peer, for a time that follows the
// snapshot's size.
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

// Pin is called for each chunk that a peer is sent. A peer can pin each snapshot only once, so a
// liar can delay pruning but not prevent it.
func (k *Keeper) Pin(now time.Time, p *peers.Peer, height uint64) {
	held := k.pins.Of(p)
	i := slices.IndexFunc(k.certified, func(m *ledger.Manifest) bool { return m.Header.Height == height })
	if i < 0 || height <= held.height {
		return
	}
	chunks := len(k.certified[i].Chunks)
	*held = pin{height, now.Add(pinTime + time.Duration(chunks)*pinTimePerChunk)}
}

// pinnedHeights returns those of the snapshots that peers are still fetching.
func (k *Keeper) pinnedHeights() (heights []uint64) {
	for _, p := range k.cfg.Peers.All() {
		held := k.pins.Of(p)
		if k.cfg.Now().Before(held.until) && p.Said.Height < held.height {
			heights = append(heights, held.height)
		}
	}
	return heights
}

// PinnedFrom returns the height after which some peer still needs the blocks. Without any pin, it
// is the largest number.
func (k *Keeper) PinnedFrom(now time.Time) uint64 {
	height := uint64(math.MaxUint64)
	for _, p := range k.cfg.Peers.All() {
		if held := k.pins.Of(p); now.Before(held.until) {
			height = min(height, max(held.height, p.Said.Height))
		}
	}
	return height
}
