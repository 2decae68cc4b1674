package replica

import (
	"testing"
	"time"

	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
)

// snapshot seals one of the peers' ledger as it is now.
func (r *rig) snapshot() *ledger.Manifest {
	making, err := r.source.Snapshot()
	fixture.Must(r.t, err)
	for {
		m, err := making.Advance()
		fixture.Must(r.t, err)
		if m != nil {
			m.Cert = fixture.Certify(r.epoch, m.Statement())
			fixture.Must(r.t, r.source.Keep(m))
			return m
		}
	}
}

func (r *rig) chunk(m *ledger.Manifest, index int) Chunk {
	data, err := r.source.Chunk(m.Header.Height, index)
	fixture.Must(r.t, err)
	return Chunk{GetChunk{m.Header.Height, index}, data}
}

// seekSnapshot tells the replica that its peers have pruned, and returns when it has asked them.
func (r *rig) seekSnapshot() (now time.Time) {
	for now = today; r.count("get-manifest") == 0; {
		now = now.Add(time.Second)
		r.hearAll(now, Heartbeat{Height: 100, Base: 90, Voting: true})
		r.stepAt(now)
	}
	return now
}

func (r *rig) fetching() (height uint64) {
	if m := r.fetch.manifest; m != nil {
		return m.Header.Height
	}
	return 0
}

func TestWhichSnapshotsAreFetched(t *testing.T) {
	for name, c := range map[string]struct {
		edit func(*rig, *ledger.Manifest)
		want uint64
	}{
		"a sealed one":    {func(*rig, *ledger.Manifest) {}, 2},
		"an unsealed one": {func(_ *rig, m *ledger.Manifest) { m.Cert.Shares = nil }, 0},
		"one unasked for": {func(r *rig, _ *ledger.Manifest) { r.fetch.sought = time.Time{} }, 0},
		"an old one":      {func(r *rig, _ *ledger.Manifest) { r.catchUpAt(t, today) }, 0},
		"one with another protocol's certificate": {func(r *rig, m *ledger.Manifest) {
			m.Proof.Cert = fixture.Certify(r.epoch, vote.Statement{Kind: vote.Checkpoint, Round: 2, Digest: m.Header.Hash()})
		}, 0},
		"one older than that being fetched": {func(r *rig, _ *ledger.Manifest) {
			r.commitAt(today, r.put())
			r.Receive(r.now, peerB, Manifest{r.snapshot()})
		}, 3},
	} {
		r := newRig(t, puts(t, 2)...)
		m, now := r.snapshot(), r.seekSnapshot()
		c.edit(r, m)
		r.Receive(now, peerA, Manifest{m})
		if got := r.fetching(); got != c.want {
			t.Errorf("%s: it fetches that of block %d, want %d", name, got, c.want)
		}
	}
}

func TestChunksThatAreNotAwaitedAreIgnored(t *testing.T) {
	r := newRig(t, puts(t, 2)...)
	m := r.snapshot()
	r.Receive(today, peerA, r.chunk(m, 0))
	now := r.seekSnapshot()
	r.Receive(now, peerA, Manifest{m})
	// An honest peer may still be answering for an earlier snapshot.
	r.peers[peerB].restUntil = time.Time{}
	r.Receive(now, peerB, Chunk{GetChunk{Height: 1}, []byte("of another snapshot")})
	if r.peers[peerB].restUntil.After(now) {
		t.Error("a chunk of another snapshot is held against its sender")
	}
	r.Receive(now, peerB, r.chunk(m, 0))
	r.stepAt(now)
	if height := r.ledger.Committed().Height; height != 2 {
		t.Errorf("it is at block %d", height)
	}
}

// checkpointAt has the peers commit a checkpoint, and gives it to the replica.
func (r *rig) checkpointAt(now time.Time) {
	r.commitAt(now, r.action("A", membership.Action{Verb: membership.Checkpoint}))
	r.Receive(now, peerA, Blocks{uint64(len(r.past)), r.past})
}

func TestWhenACheckpointBeginsASnapshot(t *testing.T) {
	for name, c := range map[string]struct {
		before func(*rig)
		want   uint64
	}{
		"as a rule":             {func(*rig) {}, 1},
		"far behind":            {func(r *rig) { r.hearAll(today.Add(membership.Rest), Heartbeat{Height: 1000}) }, 0},
		"while it fetches one":  {func(r *rig) { r.fetch.manifest = new(ledger.Manifest) }, 0},
		"long into another one": {func(r *rig) { r.checkpointAt(today) }, 1},
	} {
		r := newRig(t)
		c.before(r)
		r.checkpointAt(today.Add(membership.Rest))
		var got uint64
		if making := r.snapshots.making; making != nil {
			got = making.Height()
		}
		if got != c.want {
			t.Errorf("%s: it makes that of block %d, want %d", name, got, c.want)
		}
	}
}

func TestOnlyAQuorumSealsASnapshot(t *testing.T) {
	votes := func(signer func(name string) string) func(*rig, *ledger.Manifest) {
		return func(r *rig, m *ledger.Manifest) {
			for seat, name := range []string{"A", "B"} {
				r.Receive(today, peerA, SnapshotVote{r.epoch.Committee.Sign(fixture.Key("validator", signer(name)), seat, m.Statement())})
			}
		}
	}
	manifest := func(signers int) func(*rig, *ledger.Manifest) {
		return func(r *rig, m *ledger.Manifest) {
			m.Cert.Shares = m.Cert.Shares[:signers]
			r.Receive(today, peerA, Manifest{m})
		}
	}
	for name, c := range map[string]struct {
		tell   func(*rig, *ledger.Manifest)
		sealed int
	}{
		"two more votes":       {votes(func(name string) string { return name }), 1},
		"two forged votes":     {votes(func(string) string { return "forger" }), 0},
		"a sealed manifest":    {manifest(3), 1},
		"an unsealed manifest": {manifest(2), 0},
		"another snapshot's manifest": {func(r *rig, _ *ledger.Manifest) {
			r.commitAt(today, r.put())
			r.Receive(today, peerA, Manifest{r.snapshot()})
		}, 0},
	} {
		r := newRig(t)
		r.checkpointAt(today)
		for now := today; r.snapshots.made == nil; now = now.Add(chorePause) {
			r.stepAt(now)
		}
		c.tell(r, r.snapshot())
		if got := len(r.snapshots.sealed); got != c.sealed {
			t.Errorf("%s: %d are sealed", name, got)
		}
	}
}
