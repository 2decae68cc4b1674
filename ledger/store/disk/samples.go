package disk

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/quorate-net/quorate/ledger/store"
)

const (
	// samplePrefix and a random number give a sample's weight and key.
	samplePrefix = "\x00deleted/"
	// One deletion in sampleEvery is sampled. No request can tell which.
	sampleEvery = 256
	// passBytes is about the bytes that take as long to read as a deleted key takes to pass.
	passBytes = 256
	// sampleBytes is the least weight of a sample.
	sampleBytes = sampleEvery * passBytes
)

// sample is a deleted key that stands for the deletions around it.
type sample struct {
	id  uint64
	key string
	// weight is what those deletions cost a scan, in bytes.
	weight int64
}

func (s sample) storedKey() []byte { return binary.BigEndian.AppendUint64([]byte(samplePrefix), s.id) }

func totalWeight(samples []sample) (total int64) {
	for _, s := range samples {
		total += s.weight
	}
	return total
}

func (r *reclaimer) load() error {
	err := r.l.scanDisk(samplePrefix, store.PrefixEnd(samplePrefix), func(key string, value []byte) bool {
		id, weight := binary.BigEndian.Uint64([]byte(key[len(samplePrefix):])), binary.BigEndian.Uint64(value)
		r.staged = append(r.staged, sample{id, string(value[8:]), int64(weight)})
		return true
	})
	r.flushed()
	return err
}

// sampleDeletion must come before the batch is written, as it reads the old value.
func (r *reclaimer) sampleDeletion(batch *leveldb.Batch, key string) error {
	if rand.N(sampleEvery) != 0 {
		return nil
	}
	old, err := r.l.get(r.l.db, key)
	r.stage(batch, key, sampleEvery*int64(passBytes+len(key)+len(old)))
	return err
}

// sampleLarge samples by size. No scan passes these values, but they take up the disk.
func (r *reclaimer) sampleLarge(batch *leveldb.Batch, key string, size int64) {
	if rand.Int64N(sampleBytes) < size {
		r.stage(batch, key, max(size, sampleBytes))
	}
}

func (r *reclaimer) stage(batch *leveldb.Batch, key string, weight int64) {
	s := sample{rand.Uint64(), key, weight}
	batch.Put(s.storedKey(), append(binary.BigEndian.AppendUint64(nil, uint64(weight)), key...))
	r.staged = append(r.staged, s)
}

func rangeOf(samples []sample) util.Range {
	return util.Range{Start: []byte(samples[0].key), Limit: []byte(samples[len(samples)-1].key + "\x00")}
}

// denseGroups returns runs of samples whose ranges are worth compacting: reading their
// deletions costs at least half as much as reading all that the tables hold there.
func denseGroups(db *leveldb.DB, samples []sample) (groups [][]sample, err error) {
	const (
		leastWindow = 4
		mostWindows = 2048
		// Compacting what lies between two groups is cheaper than starting again.
		joinBytes = 8 << 20
	)
	slices.SortFunc(samples, func(a, b sample) int { return strings.Compare(a.key, b.key) })
	groupStart, groupEnd := 0, 0
	step := max(leastWindow, len(samples)/mostWindows)
	for start := 0; start < len(samples); start += step {
		end := min(start+step, len(samples))
		window := samples[start:end]
		sinceGroup := samples[max(0, groupEnd-1) : start+1]
		sizes, err := db.SizeOf([]util.Range{rangeOf(window), rangeOf(sinceGroup)})
		if err != nil {
			return nil, err
		}
		if 2*totalWeight(window) < sizes[0] {
			continue
		}
		if len(groups) == 0 || sizes[1] > joinBytes {
			groups = append(groups, nil)
			groupStart = start
		}
		groupEnd = end
		groups[len(groups)-1] = samples[groupStart:groupEnd]
	}
	return groups, nil
}
