package ledger

import (
	"bytes"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger/store"
)

// mostMisses bounds the searching in a block whose large values were computed, and are not in its batch.
const mostMisses = 4

// largeChange is where a page has a value that is worth storing only once.
type largeChange struct {
	key            string
	version        uint64
	page, at, size int
}

// copiesIn finds a block's large values in its stored form, so that the history and the state can point
// there. An application mostly takes them from its transactions, and in the same order.
func (b *Block) copiesIn(stored store.Write) (copies []store.Copy) {
	searched, misses := 0, 0
	for _, c := range b.changes.large {
		page := b.changes.pages[c.page]
		found := bytes.Index(stored.Value[searched:], page.Value[c.at:][:c.size])
		if found < 0 {
			misses++
			if misses == mostMisses {
				break
			}
			continue
		}
		from := searched + found
		searched = from + c.size
		copies = append(copies, store.Copy{Key: page.Key, At: c.at, Source: stored.Key, From: from, Size: c.size})

		// A later transaction of the block may have written the key again.
		key := statePrefix + c.key
		if entry := b.layer[key]; codec.NewReader(entry).Uint() == c.version {
			copies = append(copies, store.Copy{Key: key, At: len(entry) - c.size, Source: stored.Key, From: from, Size: c.size})
		}
	}
	return copies
}
