package disk

import (
	"encoding/binary"
	"errors"
	"hash/maphash"

	"github.com/syndtr/goleveldb/leveldb"

	"github.com/quorate-net/quorate/ledger/store"
)

// goleveldb reads a whole block to find one key, and a block grows to hold any value.
// So that a key does not cost as much as its neighbour's value, a value of a block's
// size or more is kept under a key of its own, with an empty stub in its place.
const (
	smallestLarge    = blockBytes
	largeValuePrefix = "\x00value/"
	// largeSizePrefix lists these keys, so that a start need not read their values.
	largeSizePrefix = "\x00size/"
)

func mayBeLarge(key string) bool { return key >= store.First && !isBulk(key) }

func isLarge(key string, value []byte) bool { return len(value) >= smallestLarge && mayBeLarge(key) }

// isStub is also true of a value that is really empty.
func isStub(key string, stored []byte) bool {
	return stored != nil && len(stored) == 0 && mayBeLarge(key)
}

// keyFilter has every key that was added, and may have others. It saves an ordinary
// write from looking for a large value to remove. The zero value is empty, and costs nothing to ask.
type keyFilter struct {
	seed  maphash.Seed
	words []uint64
}

const keyFilterWords = 1 << 18

func (f *keyFilter) place(key string) (word *uint64, bits uint64) {
	hash := maphash.String(f.seed, key)
	return &f.words[hash%keyFilterWords], 1<<(hash>>58) | 1<<(hash>>52%64)
}

func (f *keyFilter) add(key string) {
	if f.words == nil {
		f.seed, f.words = maphash.MakeSeed(), make([]uint64, keyFilterWords)
	}
	word, bits := f.place(key)
	*word |= bits
}

func (f *keyFilter) mayHave(key string) bool {
	if f.words == nil {
		return false
	}
	word, bits := f.place(key)
	return *word&bits == bits
}

func (l *Store) putLarge(batch *leveldb.Batch, w store.Write) {
	l.largeKeys.add(w.Key)
	batch.Put([]byte(w.Key), nil)
	batch.Put([]byte(largeValuePrefix+w.Key), w.Value)
	batch.Put([]byte(largeSizePrefix+w.Key), binary.AppendUvarint(nil, uint64(len(w.Value))))
}

// deleteLarge removes the key's large value, if it has one.
func (l *Store) deleteLarge(batch *leveldb.Batch, key string) error {
	if !l.largeKeys.mayHave(key) {
		return nil
	}
	stored, err := l.get(l.db, largeSizePrefix+key)
	if stored == nil {
		return err
	}
	batch.Delete([]byte(largeSizePrefix + key))
	batch.Delete([]byte(largeValuePrefix + key))
	size, _ := binary.Uvarint(stored)
	l.reclaimer.sampleLarge(batch, largeValuePrefix+key, int64(size))
	return nil
}

func (l *Store) loadKeyFilters() error {
	return errors.Join(l.loadKeys(largeSizePrefix, &l.largeKeys), l.loadKeys(excerptPrefix, &l.excerptKeys))
}

func (l *Store) loadKeys(prefix string, into *keyFilter) error {
	return l.scanDisk(prefix, store.PrefixEnd(prefix), func(key string, _ []byte) bool {
		into.add(key[len(prefix):])
		return true
	})
}
