package ledger

import (
	"bytes"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger/store"
)

// largeChange is where a page has a value that is worth storing only once.
type largeChange struct {
	key            string
	version        uint64
	page, at, size int
}

// copiesIn finds a block's large values in its stored form, so that the history and the state can point
// there. An application mostly takes them from its transactions, and in the same order.
func (b *Block) copiesIn(stored store.Write) (copies []store.Copy) {
	search := valueSearch{in: stored.Value, budget: searchPasses * len(stored.Value)}
	for _, c := range b.changes.large {
		page := b.changes.pages[c.page]
		from, found := search.next(page.Value[c.at:][:c.size])
		if !found {
			continue
		}
		copies = append(copies, store.Copy{Key: page.Key, At: c.at, Source: stored.Key, From: from, Size: c.size})
		// A later transaction of the block may have written the key again.
		key := statePrefix + c.key
		if entry := b.layer[key]; readEntry(codec.NewReader(entry)).Version == c.version {
			copies = append(copies, store.Copy{Key: key, At: len(entry) - c.size, Source: stored.Key, From: from, Size: c.size})
		}
	}
	return copies
}

// No request is charged for the search, so it may cost only a few passes over the block. A value that it
// gives up on is merely stored again. Searching for a whole value would take quadratic time on data that repeats.
const (
	searchPasses = 6
	probeBytes   = 32
)

// valueSearch finds values in the order in which they lie in a block.
type valueSearch struct {
	in []byte
	// searched is the end of the last value that was found, and budget the bytes that may still be read.
	searched, budget int
}

func (s *valueSearch) next(value []byte) (at int, found bool) {
	for at = s.searched; s.budget > 0; at++ {
		offset := bytes.Index(s.in[at:], value[:probeBytes])
		if offset < 0 {
			s.budget -= len(s.in) - at
			break
		}
		at += offset
		s.budget -= offset + len(value)
		if bytes.HasPrefix(s.in[at:], value) {
			s.searched = at + len(value)
			return at, true
		}
	}
	return 0, false
}
