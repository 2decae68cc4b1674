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
	return now.Sub(f.gapAt) >= crawlTimeouts*r.links.Timeout
}

func (r *Replica) fetchSnapshot(now time.Time) (deadline time.Time) {
	f, height := &r.fetch, r.ledger.Committed().Height
	if f.manifest != nil && f.manifest.Header.Height <= height {
		*f = snapshotFetch{}
	}
	pruned := slices.DeleteFunc(slices.Clone(r.others), func(p *peerState) bool { return p.said.Base <= height || !r.hears(now, p) })
	// Blocks come first, since they bring the history too.
	stuck := !r.catchUp.since.IsZero() && now.Sub(r.catchUp.since) >= 2*r.links.Timeout && !r.awaitsBlocks()
	wanted := r.crawling(now, len(pruned)) || stuck
	if wanted && len(pruned) > 0 && now.Sub(f.sought) >= r.links.Timeout && (f.manifest == nil || r.snapshotIsGone(now)) {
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
		r.askForChunk(now, p)
	}
	return now.Add(consensus.ResendInterval(r.links.Timeout))
}

func (r *Replica) awaitsBlocks() bool {
	return slices.ContainsFunc(r.others, func(p *peerState) bool { return p.blocks != nil && p.said.Base <= r.ledger.Committed().Height })
}

// snapshotIsGone reports whether the one being fetched can no longer be had: an honest peer
// lacks it and no chunk has come of late, or no peer is even sending one.
func (r *Replica) snapshotIsGone(now time.Time) bool {
	lacking, sending := 0, 0
	for _, p := range r.others {
		if p.lacksSnapshot || !r.hears(now, p) {
			lacking++
		} else if p.chunk != nil {
			sending++
		}
	}
	idle := now.Sub(r.fetch.advanced)
	return idle >= r.links.Timeout && sending == 0 || idle >= crawlTimeouts*r.links.Timeout && lacking > r.horizon.Committee.F()
}

func (r *Replica) askForChunk(now time.Time, p *peerState) {
	if p.chunk != nil && r.lapsed(now, p, p.chunk) {
		p.chunk = nil
		r.rest(now, p)
	}
	if p.chunk != nil || !r.hears(now, p) || now.Before(p.restUntil) {
		return
	}
	i := slices.IndexFunc(r.fetch.missing, func(index int) bool { return !r.chunkIsComing(now, index) })
	if i >= 0 {
		p.chunk = r.newQuestion(now, p)
		p.chunk.index = r.fetch.missing[i]
		r.send(CatchUpLane, GetChunk{r.fetch.manifest.Header.Height, p.chunk.index}, p)
	}
}

// chunkIsComing reports whether a peer has been asked for the chunk. Near the end, one that is
// slow about it does not count, or it could hold up the whole snapshot.
func (r *Replica) chunkIsComing(now time.Time, index int) bool {
	nearEnd := len(r.fetch.missing) < len(r.others)
	return slices.ContainsFunc(r.others, func(p *peerState) bool {
		return p.chunk != nil && p.chunk.index == index && (!nearEnd || now.Sub(p.chunk.asked) < hedgeTimeouts*r.links.Timeout)
	})
}

func (r *Replica) onManifest(now time.Time, m *ledger.Manifest) {
	if made := r.snapshots.made; made != nil && m.Cert.Statement == made.Statement() {
		if m.Verify(r.cfg.Lineage) == nil {
			r.seal(m.Cert)
		}
		return
	}
	f := &r.fetch
	if now.Sub(f.sought) > r.links.Timeout || m.Header.Height <= r.ledger.Committed().Height {
		return
	}
	// A newer snapshot replaces one that has not begun to arrive, or is gone.
	if f.manifest != nil && (m.Header.Height <= f.manifest.Header.Height || f.got > 0 && !r.snapshotIsGone(now)) {
		return
	}
	epoch := r.cfg.Lineage.At(m.Header.Epoch)
	if m.Verify(r.cfg.Lineage) != nil || !provesIn(epoch, m.Proof) {
		return
	}
	r.snapshots.abandon()
	*f = snapshotFetch{sought: f.sought, manifest: m, advanced: now, gap: f.gap, gapAt: f.gapAt}
	for _, p := range r.others {
		p.lacksSnapshot = false
	}
	missing, err := r.ledger.PrepareFor(m)
	f.missing = missing
	r.fail(err)
}

func (r *Replica) onChunk(now time.Time, from *peerState, m Chunk) {
	f := &r.fetch
	if from.chunk != nil && from.chunk.index == m.Index {
		from.chunk = nil
	}
	i := slices.Index(f.missing, m.Index)
	if i < 0 || m.Height != f.manifest.Header.Height {
		return
	}
	if err := r.ledger.AddChunk(f.manifest, m.Index, m.Data); errors.Is(err, ledger.ErrBadChunk) {
		from.lacksSnapshot = true
		r.rest(now, from)
	} else if !r.fail(err) {
		from.lacksSnapshot = false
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
