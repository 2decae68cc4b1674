package catchup

import (
	"errors"
	"slices"
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/message"
)

// crawlTimeouts is how long blocks get to close the gap by one answer's worth.
const crawlTimeouts = 10

// download is the fetching of a snapshot, one chunk from each peer at a time. The chunks go to the
// store, so a download resumes after a restart.
type download struct {
	// soughtAt is when manifests were last asked for.
	soughtAt time.Time
	// manifest is nil until one is chosen.
	manifest *ledger.Manifest
	// missing has the indexes of the chunks that are not here, and received counts those that came.
	missing  []int
	received int
	// advancedAt is when the manifest was chosen, or a chunk last came.
	advancedAt time.Time
	// gap is how far the ledger was behind at gapAt.
	gap   uint64
	gapAt time.Time
}

// Download returns the manifest of the snapshot that is being fetched, or nil, and how many of its
// chunks are here.
func (f *Fetcher) Download() (manifest *ledger.Manifest, chunks int) {
	d := &f.download
	if d.manifest == nil {
		return nil, 0
	}
	return d.manifest, len(d.manifest.Chunks) - len(d.missing)
}

// FetchSnapshot asks for manifests or chunks, if that is due. Once all chunks are here, it replaces
// the ledger's state with the snapshot, and reports that.
func (f *Fetcher) FetchSnapshot(now time.Time) (deadline time.Time, restored bool, err error) {
	d := &f.download
	if d.manifest != nil && d.manifest.Header.Height <= f.height() {
		*d = download{}
	}
	f.seekManifest(now)
	if d.manifest == nil {
		return time.Time{}, false, nil
	}
	if len(d.missing) > 0 {
		for _, p := range f.cfg.Peers.All() {
			f.askForChunk(now, p)
		}
		return now.Add(consensus.ResendInterval(f.timeout())), false, nil
	}
	if err := f.cfg.Ledger.Restore(d.manifest); err != nil {
		return time.Time{}, false, err
	}
	f.download, f.lag = download{}, lag{more: true}
	return now, true, nil
}

// seekManifest asks those who have pruned the next block for their snapshots. It does so only if
// blocks do not come, since blocks bring the history too.
func (f *Fetcher) seekManifest(now time.Time) {
	var pruned []*peers.Peer
	for _, p := range f.cfg.Peers.All() {
		if p.Said.Base > f.height() && f.cfg.Peers.Hears(now, p) {
			pruned = append(pruned, p)
		}
	}
	d := &f.download
	f.noteGap(now, len(pruned))
	// A member that has kept the blocks could drip them for ever.
	crawling := !d.gapAt.IsZero() && now.Sub(d.gapAt) >= crawlTimeouts*f.timeout()
	stuck := !f.lag.since.IsZero() && now.Sub(f.lag.since) >= 2*f.timeout() && !f.awaitsBlocks()
	if !crawling && !stuck || len(pruned) == 0 || now.Sub(d.soughtAt) < f.timeout() {
		return
	}
	if d.manifest == nil || f.snapshotIsGone(now) {
		d.soughtAt = now
		f.cfg.Send(message.GetManifest{}, pruned...)
	}
}

// noteGap follows how far the ledger is behind, while an honest peer has pruned the next block.
func (f *Fetcher) noteGap(now time.Time, pruned int) {
	d := &f.download
	if pruned <= f.cfg.Peers.Epoch().Committee.F() {
		d.gapAt = time.Time{}
		return
	}
	networkHeight, _ := f.cfg.Peers.NetworkHeight(now)
	gap := max(networkHeight, f.height()) - f.height()
	if d.gapAt.IsZero() || gap+message.MostBlocks <= d.gap {
		d.gap, d.gapAt = gap, now
	}
}

func (f *Fetcher) awaitsBlocks() bool {
	return f.anyPeer(func(p *peers.Peer, s *supplier) bool { return s.blocks != nil && p.Said.Base <= f.height() })
}

// snapshotIsGone reports whether the one being fetched can no longer be had. That is so if no peer
// is sending a chunk, or if an honest peer lacks it and no chunk has come for long.
func (f *Fetcher) snapshotIsGone(now time.Time) bool {
	lacking, sending := 0, 0
	for _, p := range f.cfg.Peers.All() {
		s := f.suppliers.Of(p)
		if s.lacksSnapshot || !f.cfg.Peers.Hears(now, p) {
			lacking++
		} else if s.chunk != nil {
			sending++
		}
	}
	idle := now.Sub(f.download.advancedAt)
	honestPeerLacksIt := lacking > f.cfg.Peers.Epoch().Committee.F()
	return sending == 0 && idle >= f.timeout() || honestPeerLacksIt && idle >= crawlTimeouts*f.timeout()
}

func (f *Fetcher) askForChunk(now time.Time, p *peers.Peer) {
	d, s := &f.download, f.suppliers.Of(p)
	lapsed := f.follow(now, p, s.chunk)
	if lapsed {
		s.chunk = nil
		f.rest(now, s)
	}
	if s.chunk != nil || !f.isAvailable(now, p) {
		return
	}
	i := slices.IndexFunc(d.missing, func(index int) bool { return !f.chunkIsComing(now, index) })
	if i >= 0 {
		s.chunk = f.newQuestion(now, p)
		s.chunk.index = d.missing[i]
		f.cfg.Send(message.GetChunk{Height: d.manifest.Header.Height, Index: s.chunk.index}, p)
	}
}

// chunkIsComing reports whether a peer has been asked for the chunk. Near the end, one that is
// slow about it does not count, or it could hold up the whole snapshot.
func (f *Fetcher) chunkIsComing(now time.Time, index int) bool {
	nearEnd := len(f.download.missing) < len(f.cfg.Peers.All())
	return f.anyPeer(func(_ *peers.Peer, s *supplier) bool {
		if s.chunk == nil || s.chunk.index != index {
			return false
		}
		return !nearEnd || now.Sub(s.chunk.askedAt) < hedgeTimeouts*f.timeout()
	})
}

// OnManifest takes an unverified manifest, and reports whether it begins to fetch that snapshot.
func (f *Fetcher) OnManifest(now time.Time, m *ledger.Manifest) (began bool, err error) {
	d := &f.download
	if now.Sub(d.soughtAt) > f.timeout() || m.Header.Height <= f.height() {
		return false, nil
	}
	// A newer snapshot replaces one that has not begun to arrive, or is gone.
	if d.manifest != nil && (m.Header.Height <= d.manifest.Header.Height || d.received > 0 && !f.snapshotIsGone(now)) {
		return false, nil
	}
	valid := m.Verify(f.cfg.Lineage) == nil && message.ProvesIn(f.cfg.Lineage.At(m.Header.Epoch), m.Proof)
	if !valid {
		return false, nil
	}
	d.manifest, d.received, d.advancedAt = m, 0, now
	for _, p := range f.cfg.Peers.All() {
		f.suppliers.Of(p).lacksSnapshot = false
	}
	d.missing, err = f.cfg.Ledger.PrepareFor(m)
	return true, err
}

// OnChunk stores a chunk if it is awaited, and has the hash that the manifest gives.
func (f *Fetcher) OnChunk(now time.Time, from *peers.Peer, m message.Chunk) error {
	d, s := &f.download, f.suppliers.Of(from)
	if s.chunk != nil && s.chunk.index == m.Index {
		s.chunk = nil
	}
	i := slices.Index(d.missing, m.Index)
	if i < 0 || m.Height != d.manifest.Header.Height {
		return nil
	}
	err := f.cfg.Ledger.AddChunk(d.manifest, m.Index, m.Data)
	s.lacksSnapshot = errors.Is(err, ledger.ErrBadChunk)
	if s.lacksSnapshot {
		f.rest(now, s)
		return nil
	}
	if err != nil {
		return err
	}
	d.missing = slices.Delete(d.missing, i, i+1)
	d.received++
	d.advancedAt = now
	return nil
}
