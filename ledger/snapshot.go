package ledger

import (
	"errors"
	"strings"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger/store"
)

// Snapshotter cuts the state at one block into chunks, a little at a time, while
// the ledger goes on. Every node gets the same chunks.
type Snapshotter struct {
	l        *Ledger
	frozen   store.Frozen
	manifest *Manifest
	// ranges is what is left to read.
	ranges []keyRange
	chunk  codec.Writer
}

// ErrStateTooLarge means that no manifest could list the state's chunks.
var ErrStateTooLarge = errors.New("the state is too large for a snapshot")

type keyRange struct{ start, end string }

func within(prefix string) keyRange { return keyRange{prefix, store.PrefixEnd(prefix)} }

// Snapshot starts a snapshot of the last committed block.
func (l *Ledger) Snapshot() (*Snapshotter, error) {
	if err := l.Tidy(l.committed.Height); err != nil {
		return nil, err
	}
	frozen, err := l.store.Freeze()
	// Records that have expired decide nothing, and some nodes have pruned them.
	live := keyRange{heightKey(expiryPrefix, uint64(l.committed.Time)), store.PrefixEnd(expiryPrefix)}
	return &Snapshotter{
		l: l, frozen: frozen, manifest: &Manifest{Anchor: Anchor{l.committed.Header, l.proof}},
		ranges: []keyRange{within(governPrefix), within(statePrefix), within(sidePrefix), live},
	}, err
}

// Height is that of the snapshot's block.
func (s *Snapshotter) Height() uint64 { return s.manifest.Header.Height }

// Release abandons an unfinished snapshot.
func (s *Snapshotter) Release() { s.frozen.Release() }

// Advance does about one chunk's work. At the end it returns the manifest,
// which is not sealed yet.
func (s *Snapshotter) Advance() (done *Manifest, err error) {
	if len(s.ranges) == 0 {
		s.Release()
		return s.manifest, s.cut()
	}
	r, chunks, paused := &s.ranges[0], len(s.manifest.Chunks), false
	scanErr := s.frozen.Scan(r.start, r.end, func(key string, value []byte) bool {
		if len(s.manifest.Chunks) > chunks {
			r.start, paused = key, true
			return false
		}
		err = s.add(key, value)
		if err == nil && strings.HasPrefix(key, expiryPrefix) {
			err = s.addRecords(lastNumber(key), value)
		}
		return err == nil
	})
	if !paused {
		s.ranges = s.ranges[1:]
	}
	return nil, errors.Join(scanErr, err)
}

func (s *Snapshotter) add(key string, value []byte) (err error) {
	if len(s.chunk.Data())+len(key)+len(value) > chunkBytes {
		err = s.cut()
	}
	s.chunk.Text(key)
	s.chunk.Bytes(value)
	return err
}

func (s *Snapshotter) cut() error {
	data := s.chunk.Data()
	if len(data) == 0 {
		return nil
	}
	if len(s.manifest.Chunks) == maxChunks {
		return ErrStateTooLarge
	}
	s.chunk = codec.Writer{}
	s.manifest.Chunks = append(s.manifest.Chunks, chunkHash(data))
	return s.l.write(store.Write{Key: chunkKey(s.Height(), len(s.manifest.Chunks)-1), Value: data})
}

func (s *Snapshotter) addRecords(height uint64, ids []byte) error {
	return recordsOf(s.frozen, height, ids, s.add)
}

// expiryWrite indexes a block's records by when the last of them may go.
func expiryWrite(b *Block) store.Write {
	var until int64
	var w codec.Writer
	codec.WriteList(&w, b.Records, func(r *Record, w *codec.Writer) {
		until = max(until, r.Until)
		r.ID.Encode(w)
	})
	return store.Write{Key: pairKey(expiryPrefix, uint64(until), b.Height), Value: w.Data()}
}

// recordsOf visits what an entry of the expiry index stands for: the block's
// result index, and those of its records whose ids have not been used again.
func recordsOf(from store.Reader, height uint64, entry []byte, visit func(key string, value []byte) error) error {
	ids, err := codec.Decode(entry, func(r *codec.Reader) []sig.Hash { return codec.ReadList(r, request.MaxBatchRequests, sig.ReadHash) })
	if err != nil {
		return err
	}
	for _, id := range ids {
		record, found, err := load(from, recordKey(id), readRecord)
		if err == nil && found && record.Height == height {
			err = visit(recordKey(id), codec.Encode(record))
		}
		if err != nil {
			return err
		}
	}
	leaves, err := from.Get(heightKey(leavesPrefix, height))
	if err != nil {
		return err
	}
	return visit(heightKey(leavesPrefix, height), leaves)
}
