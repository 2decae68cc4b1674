package replica

import (
	"testing"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/membership/fixture"
)

func TestFetchedBlocksAreOnDiskBeforeACallerIsAnswered(t *testing.T) {
	r := newRig(t, puts(t, 3)...)
	// One that votes has synced them already.
	withoutKey := r.cfg
	withoutKey.Key = func(sig.PublicKey) (key sig.PrivateKey, found bool) { return key, false }
	r.restart(t, withoutKey)
	r.catchUpAt(t, today)

	fixture.Must(t, r.SyncCommitted())
	if durable := r.cfg.Store.Durable(); durable != 3 {
		t.Errorf("%d of 3 blocks are on disk", durable)
	}
}

func TestTheVoteLogIsOnDiskBeforeACallerIsAnswered(t *testing.T) {
	r := newRig(t)
	r.stepAt(today)
	r.journal.AppendEvidence(Evidence{})

	fixture.Must(t, r.SyncCommitted())
	r.restart(t, r.cfg)
	if len(r.Status(today).Evidence) != 1 {
		t.Error("a record that was appended before is lost")
	}
}
