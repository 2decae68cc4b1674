package ledger

import (
	"errors"
	"fmt"
	"slices"
	"sort"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger/store"
)

// The index finds the pages that hold a key's changes. Keys are hashed into buckets.
// Recent postings wait in memory, and then each bucket's share one database entry.
const (
	buckets = 1 << 12
	// These bound the memory, and what a start must read again.
	tailPostings = 1 << 17
	tailBytes    = 16 << 20
)

// posting says that a page has a key with the hash.
type posting struct {
	hash uint64
	page pageID
}

// hashKey has 32 bits above the bucket. A collision only costs reading a page.
func hashKey(key string) uint64 { return xxhash.Sum64String(key) % (buckets << 32) }

func bucketKey(bucket, version uint64) string { return pairKey(indexPrefix, bucket, version) }

// tail is the postings that are not stored yet.
type tail struct {
	// indexed is the last version whose postings are stored.
	indexed  uint64
	postings []posting
	bytes    int
}

// index is a tail that other goroutines may read. Its postings are only appended to.
type index struct {
	mu   sync.RWMutex
	tail tail
}

func (x *index) get() tail {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.tail
}

func (x *index) set(t tail) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.tail = t
}

func loadTail(from store.Reader) (t tail, err error) {
	t.indexed, _, err = load(from, indexedKey, (*codec.Reader).Uint)
	if err != nil {
		return t, err
	}
	err = scanPages(from, t.indexed+1, func(page pageID, c Change) bool {
		t.postings, t.bytes = append(t.postings, posting{hashKey(c.Key), page}), t.bytes+len(c.Key)+len(c.Value)
		return true
	})
	return t, err
}

// with returns the tail after a block, and what must be written with that block.
func (t tail) with(b *Block) (tail, []store.Write) {
	t.postings = append(t.postings, b.changes.postings...)
	for _, page := range b.changes.pages {
		t.bytes += len(page.Value)
	}
	if len(t.postings) < tailPostings && t.bytes < tailBytes {
		return t, nil
	}
	entries := make([]*codec.Writer, buckets)
	for _, p := range t.postings {
		w := entries[p.hash%buckets]
		if w == nil {
			w = codec.NewWriter(16 + 12*len(t.postings)/buckets)
			w.Uint(b.Height)
			entries[p.hash%buckets] = w
		}
		w.Uint(p.hash / buckets)
		w.Uint(b.Version - p.page.version)
		w.Uint(p.page.number)
	}
	writes := []store.Write{numberWrite(indexedKey, b.Version)}
	for bucket, w := range entries {
		if w != nil {
			writes = append(writes, store.Write{Key: bucketKey(uint64(bucket), b.Version), Value: w.Data()})
		}
	}
	return tail{indexed: b.Version, postings: make([]posting, 0, min(len(t.postings), tailPostings)*9/8)}, writes
}

// scan visits the stored postings in a range of keys, and then all those in memory.
func (t tail) scan(from store.Reader, start, end string, visit func(posting) bool) (err error) {
	more := true
	scanErr := from.Scan(start, end, func(key string, entry []byte) bool {
		place, r := pageOf(key), codec.NewReader(entry)
		bucket, last := place.version, place.number
		r.Uint()
		if bucket >= buckets || key != bucketKey(bucket, last) {
			r.Fail("a bad key")
		}
		for more && r.More() && last <= t.indexed {
			p := posting{r.Uint()*buckets + bucket, pageID{last - uint64(r.Int(int(last))), r.Uint()}}
			more = r.Err() == nil && visit(p)
		}
		if r.Err() != nil {
			err = fmt.Errorf("the index of the ledger's history is damaged: %w; run quorate audit", r.Err())
		}
		return more && err == nil
	})
	err = errors.Join(scanErr, err)
	if more && err == nil {
		_ = slices.ContainsFunc(t.postings, func(p posting) bool { return !visit(p) })
	}
	return err
}

// pagesOf visits, in order, the pages that may hold a key's changes from a version on.
func (v View) pagesOf(key string, version uint64, visit func(pageID) bool) error {
	hash, last := hashKey(key), pageID{}
	return v.index.get().scan(v.store, bucketKey(hash%buckets, version), bucketKey(hash%buckets+1, 0), func(p posting) bool {
		if p.hash != hash || p.page.version < version || p.page == last {
			return true
		}
		last = p.page
		return visit(p.page)
	})
}

// indexDigests sums up each bucket's postings after a version. Unlike the stored
// entries, that is the same on a node that started from a snapshot.
func indexDigests(from store.Reader, after uint64) ([]sig.Hash, error) {
	t, err := loadTail(from)
	if err != nil {
		return nil, err
	}
	digests := make([]sig.Hash, buckets)
	var w codec.Writer
	return digests, t.scan(from, indexPrefix, store.PrefixEnd(indexPrefix), func(p posting) bool {
		if digest := &digests[p.hash%buckets]; p.page.version > after {
			w.Reset()
			w.Uint(p.hash)
			w.Uint(p.page.version)
			w.Uint(p.page.number)
			*digest = sig.Sum("quorate/1/postings", digest[:], w.Data())
		}
		return true
	})
}

// pagesBackward visits, latest first, the pages that may hold a key's changes above one version and up to another.
func (v View) pagesBackward(key string, above, through uint64, visit func(pageID) bool) error {
	hash, recent := hashKey(key), v.index.get()
	// The first page that ends past a version may begin before it.
	end := sort.Search(len(recent.postings), func(i int) bool { return recent.postings[i].page.version > through })
	for straddling := end; end < len(recent.postings) && recent.postings[end].page == recent.postings[straddling].page; {
		end++
	}
	for i := end - 1; i >= 0; i-- {
		if p := &recent.postings[i]; p.hash == hash && (p.page.version <= above || !visit(p.page)) {
			return nil
		}
	}
	if recent.indexed <= above {
		return nil
	}
	var pages []pageID
	stored := tail{indexed: recent.indexed}
	err := stored.scan(v.store, bucketKey(hash%buckets, above+1), bucketKey(hash%buckets+1, 0), func(p posting) bool {
		if p.hash == hash && p.page.version > above {
			pages = append(pages, p.page)
			return p.page.version <= through
		}
		// A page has fewer versions than bytes.
		return p.page.version <= through+pageBytes
	})
	for _, page := range slices.Backward(slices.Compact(pages)) {
		if err != nil || !visit(page) {
			break
		}
	}
	return err
}
