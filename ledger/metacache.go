package ledger

import (
	"hash/maphash"
	"math"
	"strings"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger/store"
)

// metaCache has the Meta of committed keys that were written lately. A put through etcd's API needs nothing
// else of the old entry, and reading that from the database would cost more than all the rest of the put.
//
// It knows a key by two hashes with secret seeds, 128 bits in all, so that a million keys fit in 32 MiB. It is empty
// until the first such put, and then follows every commit. Only execution uses it.
type metaCache struct {
	seeds [2]maphash.Seed
	sets  []metaSet
	// added counts the keys that were put in since the cache last grew.
	added int
}

const (
	fewestMetaSets = 1 << 6
	mostMetaSets   = 1 << 17
)

type keyHash [2]uint64

// metaSet has the keys whose hashes end alike, in any order.
type metaSet [8]cachedMeta

// cachedMeta is for a key without a lease. The zero value is a free place.
type cachedMeta struct {
	hash            keyHash
	created         uint64
	puts, valueSize uint32
}

func (c *metaCache) hashOf(stored string) keyHash {
	return keyHash{maphash.String(c.seeds[0], stored), maphash.String(c.seeds[1], stored)}
}

// find returns the key's place, or nil.
func (c *metaCache) find(hash keyHash) *cachedMeta {
	set := c.setOf(hash)
	for i := range set {
		if set[i].hash == hash {
			return &set[i]
		}
	}
	return nil
}

func (c *metaCache) setOf(hash keyHash) *metaSet { return &c.sets[hash[0]%uint64(len(c.sets))] }

// get takes a key as it is stored. A key that the cache lacks may exist all the same.
func (c *metaCache) get(stored string) (meta Meta, valueSize int, cached bool) {
	if c.sets == nil {
		c.seeds, c.sets = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}, make([]metaSet, fewestMetaSets)
	}
	if m := c.find(c.hashOf(stored)); m != nil {
		return Meta{Created: m.created, Puts: uint64(m.puts)}, int(m.valueSize), true
	}
	return Meta{}, 0, false
}

// commit takes all writes of a block.
func (c *metaCache) commit(layer store.Layer) {
	if c.sets == nil {
		return
	}
	for stored, entry := range layer {
		if strings.HasPrefix(stored, statePrefix) {
			c.update(c.hashOf(stored), entry)
		}
	}
}

func (c *metaCache) update(hash keyHash, entry []byte) {
	kv := readEntry(codec.NewReader(entry))
	var m cachedMeta
	if entry != nil && kv.Lease == 0 && kv.Puts <= math.MaxUint32 {
		m = cachedMeta{hash, kv.Created, uint32(kv.Puts), uint32(len(kv.Value))}
	}
	if place := c.find(hash); place != nil {
		*place = m
	} else if m != (cachedMeta{}) {
		c.growIfCrowded()
		c.add(m)
	}
}

// add takes the place of another key if the set is full.
func (c *metaCache) add(m cachedMeta) {
	c.added++
	set := c.setOf(m.hash)
	for i := range set {
		if set[i].puts == 0 {
			set[i] = m
			return
		}
	}
	set[c.added%len(set)] = m
}

func (c *metaCache) growIfCrowded() {
	if len(c.sets) == mostMetaSets || c.added < len(c.sets)*len(metaSet{})/2 {
		return
	}
	old := c.sets
	c.sets, c.added = make([]metaSet, 2*len(old)), 0
	for i := range old {
		for _, m := range old[i] {
			if m.puts > 0 {
				c.add(m)
			}
		}
	}
}
