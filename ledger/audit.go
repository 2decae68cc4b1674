package ledger

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
)

// Audited is what an audit found to be valid.
type Audited struct {
	Tip
	// From is the height of the snapshot that execution started from, or 0.
	From uint64
}

// Audit checks a whole ledger against its genesis. It verifies each block's
// certificate and requests, executes the chain again into scratch, an empty
// store, and then requires the two stores to be equal, key for key.
//
// A pruned ledger is executed from its oldest certified snapshot that its blocks
// reach back to. The blocks before that have only their certificates checked.
func Audit(stored store.Reader, scratch store.Store, first *membership.Epoch, app Application, progress func(height, of uint64) error) (Audited, error) {
	found, err := checkIdentity(stored, first.LatestEra().Network)
	if err != nil {
		return Audited{}, err
	}
	if !found {
		return Audited{}, errors.New("the store holds no ledger")
	}
	last, _, tipErr := load(stored, tipKey, readAnchor)
	base, _, baseErr := load(stored, baseKey, (*codec.Reader).Uint)
	replay, openErr := Open(scratch, NewLineage(first), app)
	if err := errors.Join(tipErr, baseErr, openErr, checkNotRestoring(stored)); err != nil {
		return Audited{}, err
	}
	audited := View{stored, new(shared)}
	if base > 0 {
		if err := replay.restoreFrom(audited, base); err != nil {
			return Audited{}, fmt.Errorf("the snapshot fails the audit: %w", err)
		}
	}
	from := replay.committed
	for height := base + 1; height <= last.Header.Height; height++ {
		if err := replay.auditBlock(audited, height); err != nil {
			return Audited{}, fmt.Errorf("block %d fails the audit: %w", height, err)
		}
		if err := progress(height, last.Header.Height); err != nil {
			return Audited{}, err
		}
	}
	if err := auditSnapshots(audited, replay.lineage); err != nil {
		return Audited{}, fmt.Errorf("a snapshot fails the audit: %w", err)
	}
	if err := compare(stored, scratch, from.Header, last.Header.Time); err != nil {
		return Audited{}, err
	}
	return Audited{replay.committed, from.Height}, compareIndexes(stored, scratch, from.Version)
}

func compareIndexes(audited, replayed store.Reader, after uint64) error {
	got, gotErr := indexDigests(audited, after)
	want, wantErr := indexDigests(replayed, after)
	if err := errors.Join(gotErr, wantErr); err != nil || slices.Equal(got, want) {
		return err
	}
	return errors.New("the index of the history is not what the blocks give")
}

func auditSnapshots(audited View, lineage *Lineage) error {
	manifests, err := audited.Snapshots()
	if err != nil {
		return err
	}
	for _, m := range manifests {
		if err := m.Verify(lineage); err != nil {
			return err
		}
		for i := range m.Chunks {
			if held, err := audited.HasChunk(m, i); !held {
				return errors.Join(ErrBadChunk, err)
			}
		}
	}
	return nil
}

func (l *Ledger) restoreFrom(audited View, base uint64) error {
	manifests, err := audited.Snapshots()
	if err := errors.Join(err, l.lineage.load(audited.store)); err != nil {
		return err
	}
	for _, m := range manifests {
		if m.Header.Height < base {
			continue
		}
		if err := m.Verify(l.lineage); err != nil {
			return err
		}
		if err := l.copyChunks(audited, m); err != nil {
			return err
		}
		return l.Restore(m)
	}
	return errors.New("the ledger is pruned, and has none")
}

func (l *Ledger) auditBlock(audited View, height uint64) error {
	block, _, err := audited.Block(height) // a missing one is of height 0
	if err != nil {
		return err
	}
	epoch := l.lineage.At(block.Header.Epoch)
	if block.Header.Height != height || epoch == nil {
		return errors.New("it is missing or out of place")
	}
	if err := block.Verify(epoch.Committee); err != nil || height <= l.committed.Height {
		return err
	}
	if err := l.epoch.Requests.Verify(block.Batch.Requests...); err != nil {
		return err
	}
	_, err = l.Adopt(block)
	return err
}

// derived reports whether the snapshot at from and the blocks after it give this
// entry. live has the blocks whose records have not all expired.
func derived(key string, value []byte, from Header, now int64, live map[uint64]bool) bool {
	switch key[:1] {
	case identityKey:
		return key != identityKey // that is checked apart, as its format may be an older one
	case baseKey, manifestPrefix, chunkPrefix, indexPrefix, indexedKey, unconfirmedPrefix, unindexedKey, savedRequestPrefix:
		return false
	case blockPrefix:
		return from.Height == 0 || lastNumber(key) > from.Height
	case leavesPrefix:
		return from.Height == 0 || lastNumber(key) > from.Height || live[lastNumber(key)]
	case expiryPrefix:
		return from.Height == 0 || lastNumber(key) > from.Height || key >= heightKey(expiryPrefix, uint64(now))
	case handoverPrefix:
		return lastNumber(key) >= from.Epoch
	case pagePrefix, deletionPrefix:
		return from.Height == 0 || codec.NewReader(value).Uint() > from.Height
	case recordPrefix:
		record, err := codec.Decode(value, readRecord)
		return from.Height == 0 || err != nil || record.Height > from.Height || record.Until >= now
	}
	return true
}

func compare(audited, replayed store.Reader, from Header, now int64) error {
	live := map[uint64]bool{}
	if err := replayed.Scan(heightKey(expiryPrefix, uint64(now)), store.PrefixEnd(expiryPrefix), func(key string, _ []byte) bool {
		live[lastNumber(key)] = true
		return true
	}); err != nil {
		return err
	}
	indexesDeletions, err := hasDeletionIndex(audited)
	if err != nil {
		return err
	}
	scan := func(s store.Reader, visit store.Visit) error {
		return s.Scan(store.First, store.Last, func(key string, value []byte) bool {
			compared := derived(key, value, from, now, live) && (indexesDeletions || key[:1] != deletionPrefix)
			return !compared || visit(key, value)
		})
	}
	var replayErr, differs error
	next, stop := iter.Pull2(func(yield func(string, []byte) bool) { replayErr = scan(replayed, yield) })
	defer stop()
	err = scan(audited, func(key string, value []byte) bool {
		switch wantKey, want, ok := next(); {
		case ok && wantKey < key:
			differs = fmt.Errorf("%s is missing", describe(wantKey))
		case wantKey != key:
			differs = fmt.Errorf("%s was written by no block", describe(key))
		case !bytes.Equal(value, want):
			differs = fmt.Errorf("%s is not what the blocks give", describe(key))
		}
		return differs == nil
	})
	if key, _, ok := next(); ok && err == nil && differs == nil {
		differs = fmt.Errorf("%s is missing", describe(key))
	}
	if err := errors.Join(err, replayErr); err != nil {
		return err
	}
	return differs
}

func describe(key string) string {
	switch key[:1] {
	case statePrefix:
		return fmt.Sprintf("the value of key %.80q", key[1:])
	case pagePrefix:
		return fmt.Sprintf("the history up to version %d", pageOf(key).version)
	case recordPrefix:
		return fmt.Sprintf("the request record %x", key[1:])
	}
	return fmt.Sprintf("the stored entry %.80q", key)
}
