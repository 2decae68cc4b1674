package ledger

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sync/atomic"
)

// oldestState is the oldest that can be read: the empty one, or that of a certified snapshot from
// which on the ledger has all changes.
type oldestState struct {
	height, version uint64
	snapshot        *Manifest
	// firstKeys has those of the snapshot's chunks that have been read so far.
	firstKeys []atomic.Pointer[string]
}

// refusal is the error for a read of an earlier state.
func (s *oldestState) refusal() error {
	return fmt.Errorf("%w; the oldest state that can be read is that of block %d", ErrPruned, s.height)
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
		oldest = &oldestState{m.Header.Height, m.Header.Version, m, make([]atomic.Pointer[string], len(m.Chunks))}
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
		err = oldest.refusal()
	}
	return block.Header.Version, err
}

// past finds what keys were at earlier versions. It is not safe for concurrent use.
type past struct {
	View
	oldest *oldestState
	// chunk is the snapshot's chunk that was read last, as the next key is mostly in it too.
	chunk      []storedEntry
	chunkIndex int
	// detours counts the work that depends on what has changed since the version, and not on the answer.
	detours int
}

// A detour is about the time of passing over one entry of the store.
const (
	lookUpDetours = 32
	chunkDetours  = 4096
	// mostDetours bounds those of one query.
	mostDetours = 1 << 17
)

// readPast runs a read that needs the states from a version on. It runs it again if pruning has
// taken away what it read.
func (v View) readPast(version uint64, read func(*past) error) error {
	for {
		p := &past{View: v, oldest: v.oldestState.Load()}
		if version < p.oldest.version {
			return p.oldest.refusal()
		}
		err := unlessRestoring{v}.guard(func() error { return read(p) })
		if v.oldestState.Load().height == p.oldest.height {
			return err
		}
	}
}

// lookUp returns a key as it was after a version.
func (p *past) lookUp(key string, version uint64) (kv KeyValue, found bool, err error) {
	p.detours += lookUpDetours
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
