package replica

import (
	"errors"
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/ledger"
)

// snapshotFetch gets a snapshot, a chunk from each peer at a time, when the
// peers have pruned the next block. The chunks go to the store, so it resumes
// after a restart.
type snapshotFetch struct {
	// sought is when manifests were last asked for.
	sought   time.Time
	manifest *ledger.Manifest
	missing  []int
	// turn moves through missing, so that peers are asked for different chunks.
	turn int
	// advanced is when the manifest was chosen or a chunk last came.
	advanced time.Time
	got      int
	// gap is how far the ledger was behind at gapAt.
	gap   uint64
	gapAt time.Time
}

// crawlTimeouts is how long blocks get to close the gap by one answer's worth.
const crawlTimeouts = 10

// crawling reports whether blocks come too slowly to catch up, while an honest
// peer has pruned. A member that has kept them could otherwise drip them for ever.
func (r *Replica) crawling(now time.Time, pruned int) bool {
	f, height := &r.fetch, r.ledger.Committed().Height
	if pruned <= r.horizon.Committee.F() {
		f.gapAt = time.Time{}
		return false
	}
	ahead, _ := r.networkHeight(now)
	if gap := max(ahead, height) - height; f.gapAt.IsZero() || gap+answerBlocks <= f.gap {
		f.gap, f.gapAt = gap, now
	}
	return now.Sub(f.gapAt) >= crawlTimeouts*r.cfg.Timeout
}

func (r *Replica) fetchSnapshot(now time.Time) (deadline time.Time) {
	f, height := &r.fetch, r.ledger.Committed().Height
	if f.manifest != nil && f.manifest.Header.Height <= height {
		*f = snapshotFetch{}
	}
	pruned := slices.DeleteFunc(slices.Clone(r.others), func(p *peerState) bool { return p.said.Base <= height || !r.hears(now, p) })
	// Blocks come first, since they bring the history too.
	stuck := !r.catchUp.since.IsZero() && now.Sub(r.catchUp.since) >= 2*r.cfg.Timeout
	if (r.crawling(now, len(pruned)) || stuck) && len(pruned) > 0 && now.Sub(f.sought) >= r.cfg.Timeout && now.Sub(f.advanced) >= r.cfg.Timeout {
		f.sought = now
		r.send(CatchUpLane, GetManifest{}, pruned...)
	}
	if f.manifest == nil {
		return time.Time{}
	}
	if len(f.missing) == 0 {
		r.restore()
		return now
	}
	for _, p := range r.others {
		if !p.chunkDue.IsZero() && !now.Before(p.chunkDue) {
			p.chunkDue = time.Time{}
			r.rest(now, p)
		}
		if p.chunkDue.IsZero() && r.hears(now, p) && !now.Before(p.restUntil) {
			f.turn++
			p.chunk, p.chunkDue = f.missing[f.turn%len(f.missing)], now.Add(4*r.cfg.Timeout)
			r.send(CatchUpLane, GetChunk{f.manifest.Header.Height, p.chunk}, p)
		}
		deadline = consensus.Earliest(deadline, p.chunkDue)
	}
	return deadline
}

func (r *Replica) onManifest(now time.Time, m *ledger.Manifest) {
	if made := r.snapshots.made; made != nil && m.Cert.Statement == made.Statement() {
		if m.Verify(r.cfg.Lineage) == nil {
			r.seal(m.Cert)
		}
		return
	}
	f := &r.fetch
	if now.Sub(f.sought) > r.cfg.Timeout || m.Header.Height <= r.ledger.Committed().Height {
		return
	}
	// A newer snapshot replaces one that has not begun to arrive, or has stalled.
	if f.manifest != nil && (m.Header.Height <= f.manifest.Header.Height || f.got > 0 && now.Sub(f.advanced) < r.cfg.Timeout) {
		return
	}
	epoch := r.cfg.Lineage.At(m.Header.Epoch)
	if m.Verify(r.cfg.Lineage) != nil || !provesIn(epoch, m.Proof) {
		return
	}
	r.snapshots.abandon()
	*f = snapshotFetch{sought: f.sought, manifest: m, advanced: now, gap: f.gap, gapAt: f.gapAt}
	r.fail(r.ledger.Tidy(m.Header.Height))
	for i := range m.Chunks {
		if held, err := r.ledger.HasChunk(m, i); !r.fail(err) && !held {
			f.missing = append(f.missing, i)
		}
	}
}

func (r *Replica) onChunk(now time.Time, from *peerState, m Chunk) {
	f := &r.fetch
	if from.chunk == m.Index {
		from.chunkDue = time.Time{}
	}
	i := slices.Index(f.missing, m.Index)
	if i < 0 || m.Height != f.manifest.Header.Height {
		return
	}
	if err := r.ledger.AddChunk(f.manifest, m.Index, m.Data); errors.Is(err, ledger.ErrBadChunk) {
		r.rest(now, from)
	} else if !r.fail(err) {
		f.missing, f.advanced = slices.Delete(f.missing, i, i+1), now
		f.got++
	}
}

func (r *Replica) restore() {
	if r.fail(r.ledger.Restore(r.fetch.manifest)) {
		return
	}
	r.fetch, r.catchUp = snapshotFetch{}, catchUp{more: true}
	r.reloadSnapshots()
	r.adopted(true)
	// The skipped blocks may have executed pending requests.
	for e := range r.pool.all {
		if record, err := r.ledger.Record(e.ID); r.fail(err) || record != nil || e.Expiry < r.ledger.Committed().Time {
			r.drop(e, nil)
		}
	}
	r.marks[MarkRestore]++
}
