package replica

import (
	"testing"
	"time"

	"github.com/quorate-net/quorate/node/replica/message"
)

func TestAPeerDelaysPruningOnlyForAWhile(t *testing.T) {
	r := newRig(t)
	r.checkpointAt(today)
	r.voteOnSnapshot(today)
	r.Receive(today, peerA, message.Manifest{Manifest: r.snapshot()})

	fetchAt := func(now time.Time, height uint64) (prunable uint64) {
		r.Receive(now, peerB, message.GetChunk{Height: height})
		r.stepAt(now)
		return min(r.snapshots.PinnedFrom(now), 100)
	}
	if height := fetchAt(today.Add(time.Minute), 7); height != 100 {
		t.Errorf("a snapshot that does not exist keeps the blocks after %d", height)
	}
	if height := fetchAt(today.Add(2*time.Minute), 1); height != 1 {
		t.Errorf("while a peer fetches the snapshot of block 1, %d may be pruned", height)
	}
	if height := fetchAt(today.Add(time.Hour), 1); height != 100 {
		t.Errorf("a peer that fetches it for ever keeps the blocks after %d", height)
	}
}
