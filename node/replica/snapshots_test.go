package replica

import (
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/membership/fixture"
	"github.com/quorate-net/quorate/node/replica/message"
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

func (r *rig) chunk(m *ledger.Manifest, index int) message.Chunk {
	data, err := r.source.Chunk(m.Header.Height, index)
	fixture.Must(r.t, err)
	return message.Chunk{GetChunk: message.GetChunk{Height: m.Header.Height, Index: index}, Data: data}
}

// seekSnapshot tells the replica that its peers have pruned, and returns when it has asked them.
func (r *rig) seekSnapshot() (now time.Time) {
	for now = today; r.count("get-manifest") == 0; {
		now = now.Add(time.Second)
		r.hearAll(now, message.Heartbeat{Height: 100, Base: 90, Voting: true})
		r.stepAt(now)
	}
	return now
}

func (r *rig) fetching() (height uint64) {
	if m, _ := r.fetcher.Download(); m != nil {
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
		"one unasked for": {func(r *rig, _ *ledger.Manifest) { r.restart(t, r.cfg) }, 0},
		"an old one":      {func(r *rig, _ *ledger.Manifest) { r.catchUpAt(t, r.now) }, 0},
		"one with another protocol's certificate": {func(r *rig, m *ledger.Manifest) {
			m.Proof.Cert = fixture.Certify(r.epoch, vote.Statement{Kind: vote.Checkpoint, Round: 2, Digest: m.Header.Hash()})
		}, 0},
		"one older than that being fetched": {func(r *rig, _ *ledger.Manifest) {
			r.commitAt(today, r.put())
			r.Receive(r.now, peerB, message.Manifest{Manifest: r.snapshot()})
		}, 3},
	} {
		r := newRig(t, puts(t, 2)...)
		m := r.snapshot()
		r.seekSnapshot()
		c.edit(r, m)
		r.Receive(r.now, peerA, message.Manifest{Manifest: m})
		if got := r.fetching(); got != c.want {
			t.Errorf("%s: it fetches that of block %d, want %d", name, got, c.want)
		}
	}
}

// The voter has missed the others' votes, and would otherwise never get its snapshot certified.
func TestALateSnapshotVoteIsAnsweredWithTheManifest(t *testing.T) {
	r := newRig(t, puts(t, 2)...)
	m := r.snapshot()
	now := r.seekSnapshot()
	r.Receive(now, peerA, message.Manifest{Manifest: m})
	r.stepAt(now)
	r.Receive(now, peerA, r.chunk(m, 0))
	r.stepAt(now)
	r.Receive(now, peerB, message.SnapshotVote{Vote: vote.Vote{Statement: m.Statement()}})
	r.stepAt(now.Add(time.Second))
	if sent := r.count("manifest"); sent != 1 {
		t.Errorf("it has sent %d manifests", sent)
	}
}

func TestChunksThatAreNotAwaitedAreIgnored(t *testing.T) {
	r := newRig(t, puts(t, 2)...)
	m := r.snapshot()
	r.Receive(today, peerA, r.chunk(m, 0))
	now := r.seekSnapshot()
	r.Receive(now, peerA, message.Manifest{Manifest: m})
	// An honest peer may still be answering for an earlier snapshot.
	for _, from := range []peer.ID{peerA, peerB, peerC} {
		r.Receive(now, from, message.Chunk{GetChunk: message.GetChunk{Height: 1}, Data: []byte("of another snapshot")})
	}
	r.stepAt(now)
	r.requireSent("get-chunk", 1, "after chunks of another snapshot")
	r.Receive(now, peerB, r.chunk(m, 0))
	r.stepAt(now)
	if height := r.ledger.Committed().Height; height != 2 {
		t.Errorf("it is at block %d", height)
	}
}

// checkpointAt has the peers commit a checkpoint, and gives it to the replica.
func (r *rig) checkpointAt(now time.Time) {
	r.commitAt(now, r.action("A", membership.Action{Verb: membership.Checkpoint}))
	r.Receive(now, peerA, message.Blocks{Height: uint64(len(r.past)), Blocks: r.past})
}

// voteOnSnapshot steps the replica for a second, and returns the height of the snapshot that it signs.
func (r *rig) voteOnSnapshot(from time.Time) (height uint64) {
	for now := from; now.Sub(from) < time.Second; now = now.Add(50 * time.Millisecond) {
		r.stepAt(now)
	}
	for _, s := range r.sent {
		m, err := r.Decoder().Decode(s.frame)
		fixture.Must(r.t, err)
		if v, isVote := m.(message.SnapshotVote); isVote {
			height = v.Round
		}
	}
	return height
}

func TestWhenACheckpointBeginsASnapshot(t *testing.T) {
	for name, c := range map[string]struct {
		before func(*rig)
		want   uint64
	}{
		"as a rule":  {func(*rig) {}, 1},
		"far behind": {func(r *rig) { r.hearAll(today.Add(membership.Rest), message.Heartbeat{Height: 1000}) }, 0},
		"while it fetches one": {func(r *rig) {
			r.Receive(r.seekSnapshot(), peerA, message.Manifest{Manifest: newRig(t, puts(t, 5)...).snapshot()})
		}, 0},
		"long into another one": {func(r *rig) { r.checkpointAt(today) }, 1},
	} {
		r := newRig(t)
		c.before(r)
		r.checkpointAt(today.Add(membership.Rest))
		if got := r.voteOnSnapshot(today.Add(membership.Rest)); got != c.want {
			t.Errorf("%s: it makes that of block %d, want %d", name, got, c.want)
		}
	}
}

func TestOnlyAQuorumSealsASnapshot(t *testing.T) {
	votes := func(signer func(name string) string) func(*rig, *ledger.Manifest) {
		return func(r *rig, m *ledger.Manifest) {
			for seat, name := range []string{"A", "B"} {
				r.Receive(today, peerA, message.SnapshotVote{Vote: r.epoch.Committee.Sign(fixture.Key("validator", signer(name)), seat, m.Statement())})
			}
		}
	}
	manifest := func(signers int) func(*rig, *ledger.Manifest) {
		return func(r *rig, m *ledger.Manifest) {
			m.Cert.Shares = m.Cert.Shares[:signers]
			r.Receive(today, peerA, message.Manifest{Manifest: m})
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
			r.Receive(today, peerA, message.Manifest{Manifest: r.snapshot()})
		}, 0},
	} {
		r := newRig(t)
		r.checkpointAt(today)
		r.voteOnSnapshot(today)
		c.tell(r, r.snapshot())
		if got := r.marks[MarkSnapshot]; got != c.sealed {
			t.Errorf("%s: %d are sealed", name, got)
		}
	}
}
