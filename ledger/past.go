package ledger

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"

	"github.com/quorate-net/quorate/internal/codec"
)

// oldestState is the oldest that can be read: the empty one, or that of a certified snapshot from
// which on the ledger has all changes.
type oldestState struct {
	height, version uint64
	snapshot        *Manifest
}

// findOldestState must be called when the base has changed.
func (l *Ledger) findOldestState() error {
	if l.Base() == 0 {
		l.oldestState.Store(&oldestState{})
		return nil
	}
	manifests, err := l.Snapshots()
	if err != nil {
		return err
	}
	oldest := &oldestState{height: math.MaxUint64, version: math.MaxUint64}
	if m := oldestFrom(manifests, l.Base()); m != nil {
		oldest = &oldestState{m.Header.Height, m.Header.Version, m}
	}
	l.oldestState.Store(oldest)
	return nil
}

func oldestFrom(manifests []*Manifest, height uint64) *Manifest {
	if i := slices.IndexFunc(manifests, func(m *Manifest) bool { return m.Header.Height >= height }); i >= 0 {
		return manifests[i]
	}
	return nil
}

// OldestVersion returns that of the oldest state that can be read.
func (v View) OldestVersion() uint64 { return v.oldestState.Load().version }

// VersionAt returns the version of the state after a committed block.
func (v View) VersionAt(height uint64) (uint64, error) {
	oldest := v.oldestState.Load()
	if height == oldest.height {
		return oldest.version, nil
	}
	block, found, err := v.Block(height)
	if err == nil && (!found || height < oldest.height) {
		err = fmt.Errorf("%w; the oldest state that can be read is that of block %d", ErrPruned, oldest.height)
	}
	return block.Header.Version, err
}

// past finds what keys were at earlier versions. It is not safe for concurrent use.
type past struct {
	View
	oldest *oldestState
	// chunk has the keys of the snapshot's chunk that was read last, as the next key is mostly in it too.
	chunk []storedEntry
}

type storedEntry struct {
	key   string
	value []byte
}

// readPast runs a read that needs the states from a version on. It runs it again if pruning has
// taken away what it read.
func (v View) readPast(version uint64, read func(*past) error) error {
	for {
		p := &past{View: v, oldest: v.oldestState.Load()}
		if version < p.oldest.version {
			return fmt.Errorf("%w; the oldest state that can be read is that of block %d", ErrPruned, p.oldest.height)
		}
		err := unlessRestoring{v}.guard(func() error { return read(p) })
		if v.oldestState.Load().height == p.oldest.height {
			return err
		}
	}
}

// lookUp returns a key as it was after a version.
func (p *past) lookUp(key string, version uint64) (kv KeyValue, found bool, err error) {
	var last Change
	// Most keys that change have changed lately, so the older part of the index is read only if need be.
	for _, from := range []uint64{version - min(version, tailPostings), 0} {
		last, err = p.lastChange(key, max(from, p.oldest.version), version)
		if err != nil || last.Version > 0 || from <= p.oldest.version {
			break
		}
	}
	if err == nil && last.Version == 0 && p.oldest.snapshot != nil {
		return p.inSnapshot(key)
	}
	return last.keyValue(), last.Version > 0 && !last.Deleted, err
}

// lastChange returns a key's last change above one version and up to another, or the zero Change.
func (p *past) lastChange(key string, above, through uint64) (last Change, err error) {
	scanErr := p.pagesBackward(key, above, through, func(id pageID) bool {
		var page []byte
		page, err = p.store.Get(id.key())
		if page == nil {
			return false
		}
		_, err = readPage(page, func(c Change) bool {
			if c.Key == key && c.Version > above && c.Version <= through {
				last = c
			}
			return c.Version <= through
		})
		return err == nil && last.Version == 0
	})
	return last, errors.Join(scanErr, err)
}

func (p *past) inSnapshot(key string) (kv KeyValue, found bool, err error) {
	stored := statePrefix + key
	if len(p.chunk) == 0 || stored < p.chunk[0].key || stored > p.chunk[len(p.chunk)-1].key {
		if err := p.loadChunkOf(stored); err != nil {
			return kv, false, err
		}
	}
	i := sort.Search(len(p.chunk), func(i int) bool { return p.chunk[i].key >= stored })
	if i == len(p.chunk) || p.chunk[i].key != stored {
		return kv, false, nil
	}
	kv, err = codec.Decode(p.chunk[i].value, readEntry)
	kv.Key = key
	return kv, true, err
}

// loadChunkOf loads the last chunk that starts at or before a key.
func (p *past) loadChunkOf(key string) (err error) {
	snapshot := p.oldest.snapshot
	var holder []byte
	sort.Search(len(snapshot.Chunks), func(index int) bool {
		data, chunkErr := p.Chunk(snapshot.Header.Height, index)
		if data == nil {
			err = errors.Join(chunkErr, ErrBadChunk)
			return true
		}
		first := codec.NewReader(data).Text(math.MaxInt32)
		startsLater := first > key || followsState(first)
		if !startsLater {
			holder = data
		}
		return startsLater
	})
	p.chunk = nil
	r := codec.NewReader(holder)
	for r.More() {
		entry := storedEntry{r.Text(math.MaxInt32), r.Bytes()}
		if followsState(entry.key) {
			break
		}
		p.chunk = append(p.chunk, entry)
	}
	return errors.Join(err, r.Err())
}

// followsState reports whether a snapshot has a key after the state, although it may sort before.
func followsState(key string) bool {
	return key == "" || key[:1] != governPrefix && key[:1] != statePrefix
}
