package ledger

import (
	"errors"
	"fmt"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger/store"
)

const (
	chunkBytes = 512 << 10
	maxChunks  = 1 << 17
	// Two certified snapshots are kept, so that a slow fetch outlives the next.
	keptSnapshots = 2
)

// Manifest describes a snapshot: the state after one block, cut into chunks.
type Manifest struct {
	Anchor
	Chunks []sig.Hash
	// Cert is a quorum's word that these are the chunks. A header does not say
	// so, as it covers the writes and not the state.
	Cert vote.Certificate
}

// Statement is what the validators sign.
func (m *Manifest) Statement() vote.Statement {
	var w codec.Writer
	m.Header.Encode(&w)
	codec.WriteList(&w, m.Chunks, sig.Hash.Encode)
	return vote.Statement{Kind: vote.Snapshot, Round: m.Header.Height, Digest: sig.Sum("quorate/1/snapshot", w.Data())}
}

// Verify checks a certified manifest.
func (m *Manifest) Verify(lineage *Lineage) error {
	epoch := lineage.At(m.Header.Epoch)
	if epoch == nil {
		return fmt.Errorf("the snapshot is of epoch %d, which is not known", m.Header.Epoch)
	}
	if lineage.Contradicts(m.Header) {
		return fmt.Errorf("the snapshot is of block %d, which epoch %d did not reach", m.Header.Height, m.Header.Epoch)
	}
	if m.Cert.Statement != m.Statement() {
		return errors.New("the signatures are for another snapshot")
	}
	return errors.Join(epoch.Committee.VerifyCertificate(m.Cert), m.Anchor.Verify(epoch.Committee))
}

// Encode writes the manifest.
func (m *Manifest) Encode(w *codec.Writer) {
	m.Anchor.Encode(w)
	codec.WriteList(w, m.Chunks, sig.Hash.Encode)
	m.Cert.Encode(w)
}

// ReadManifest reads a manifest.
func ReadManifest(r *codec.Reader) *Manifest {
	return &Manifest{readAnchor(r), codec.ReadList(r, maxChunks, sig.ReadHash), vote.ReadCertificate(r)}
}

func chunkHash(data []byte) sig.Hash { return sig.Sum("quorate/1/chunk", data) }

func chunkKey(height uint64, index int) string { return pairKey(chunkPrefix, height, uint64(index)) }

// Chunk returns a stored chunk, or nil.
func (v View) Chunk(height uint64, index int) ([]byte, error) {
	return v.store.Get(chunkKey(height, index))
}

// ErrBadChunk means that a chunk is not the one that its manifest names.
var ErrBadChunk = errors.New("a chunk does not match its snapshot")

// AddChunk checks and stores a chunk of a verified manifest.
func (l *Ledger) AddChunk(m *Manifest, index int, data []byte) error {
	if index >= len(m.Chunks) || chunkHash(data) != m.Chunks[index] {
		return ErrBadChunk
	}
	return l.write(store.Write{Key: chunkKey(m.Header.Height, index), Value: data})
}

// Snapshots returns the certified snapshots that the ledger holds, oldest first.
func (v View) Snapshots() (manifests []*Manifest, err error) {
	scanErr := v.store.Scan(manifestPrefix, store.PrefixEnd(manifestPrefix), func(_ string, value []byte) bool {
		var m *Manifest
		m, err = codec.Decode(value, ReadManifest)
		manifests = append(manifests, m)
		return err == nil
	})
	return manifests, errors.Join(scanErr, err)
}

// HasChunk reports whether a snapshot's chunk is stored, and whole.
func (v View) HasChunk(m *Manifest, index int) (bool, error) {
	data, err := v.Chunk(m.Header.Height, index)
	return chunkHash(data) == m.Chunks[index], err
}

// PrepareFor makes room for a snapshot, and returns the indexes of the chunks that must be
// fetched. Chunks that are here already, also as parts of other snapshots, are kept for it.
func (l *Ledger) PrepareFor(m *Manifest) (missing []int, err error) {
	stored := map[sig.Hash]string{}
	inPlace := map[int]bool{}
	err = l.store.Scan(chunkPrefix, store.PrefixEnd(chunkPrefix), func(key string, data []byte) bool {
		hash, index := chunkHash(data), int(lastNumber(key))
		if key != chunkKey(m.Header.Height, index) {
			stored[hash] = key
		} else if index < len(m.Chunks) && hash == m.Chunks[index] {
			inPlace[index] = true
		}
		return true
	})
	for index := 0; index < len(m.Chunks) && err == nil; index++ {
		key, found := stored[m.Chunks[index]]
		switch {
		case inPlace[index]:
		case found:
			err = l.copyChunk(key, m, index)
		default:
			missing = append(missing, index)
		}
	}
	if err != nil {
		return nil, err
	}
	return missing, l.Tidy(m.Header.Height)
}

func (l *Ledger) copyChunk(key string, m *Manifest, index int) error {
	data, err := l.store.Get(key)
	if err != nil {
		return err
	}
	return l.AddChunk(m, index, data)
}

// SpareSnapshots keeps the chunks of the snapshots at the heights that the function returns,
// however old they get.
func (l *Ledger) SpareSnapshots(heights func() []uint64) { l.spared = heights }

// Keep stores a certified manifest whose chunks are all here, and drops the oldest.
func (l *Ledger) Keep(m *Manifest) error {
	if err := l.write(store.Write{Key: heightKey(manifestPrefix, m.Header.Height), Value: codec.Encode(m)}); err != nil {
		return err
	}
	return l.Tidy(m.Header.Height)
}

// PruneInSteps makes the ledger keep the oldest snapshot that is so many blocks above its base, to which it
// will next be pruned.
func (l *Ledger) PruneInSteps(blocks uint64) { l.pruneStep = blocks }

// Tidy drops all snapshots but the newest sealed ones, those that reads of the past need now and after
// the next pruning, and the one at height, which is being made or fetched.
func (l *Ledger) Tidy(height uint64) error {
	held, err := l.Snapshots()
	if err != nil {
		return err
	}
	var writes []store.Write
	kept := map[uint64]bool{height: true}
	if l.spared != nil {
		for _, spared := range l.spared() {
			kept[spared] = true
		}
	}
	for i, m := range held {
		isOldestState := l.Base() > 0 && m == oldestFrom(held, l.Base())
		isNextOldest := l.pruneStep > 0 && m == oldestFrom(held, l.Base()+l.pruneStep)
		if i >= len(held)-keptSnapshots || isOldestState || isNextOldest {
			kept[m.Header.Height] = true
		} else {
			writes = append(writes, store.Write{Key: heightKey(manifestPrefix, m.Header.Height)})
		}
	}
	for r := within(chunkPrefix); r.start != "" && err == nil; {
		from := r.start
		r.start = ""
		err = l.store.Scan(from, r.end, func(key string, _ []byte) bool {
			if of := lastNumber(key[:max(0, len(key)-8)]); kept[of] {
				r.start = max(chunkKey(of+1, 0), key+"\x00") // past it, without reading it all
			} else {
				writes = append(writes, store.Write{Key: key})
			}
			return r.start == ""
		})
	}
	return errors.Join(err, l.write(writes...))
}
