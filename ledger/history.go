package ledger

import (
	"errors"

	"github.com/quorate-net/quorate/internal/codec"
)

// Limits on a page of keys or changes. A page stops at whichever comes first,
// and always holds one item.
const (
	MaxPageItems = 10_000
	MaxPageBytes = 2 << 20
	// changeOverhead is about what a change holds besides its key and value.
	changeOverhead = 96
)

// HistoryQuery asks for a key's changes, oldest first.
type HistoryQuery struct {
	Key string
	// Start is the first version wanted.
	Start uint64
	Limit int
	// Only blocks above After and up to Height count, so that replicas which
	// have pruned or committed more give the same answer.
	After, Height uint64
}

// History is one page of changes.
type History struct {
	Changes []Change
	// Next is the Start of the next page, or 0 on the last.
	Next uint64
	// After is the height up to which changes are left out.
	After uint64
}

// History reads a page of a key's changes.
func (v View) History(q HistoryQuery) (page History, err error) {
	size := 0
	page.After = max(q.After, v.Base())
	if page.After > 0 {
		first, err := v.firstVersionAbove(page.After)
		if err != nil {
			return History{}, err
		}
		q.Start = max(q.Start, first)
	}
	take := func(c Change) bool {
		if c.Key != q.Key || c.Version < q.Start || c.Height <= page.After || c.Height > q.Height {
			return c.Height <= q.Height
		}
		size += len(c.Key) + len(c.Value) + changeOverhead
		if len(page.Changes) >= min(q.Limit, MaxPageItems) || size > MaxPageBytes && len(page.Changes) > 0 {
			page.Next = c.Version
			return false
		}
		page.Changes = append(page.Changes, c)
		return true
	}
	scanErr := v.pagesOf(q.Key, q.Start, func(id pageID) (more bool) {
		var data []byte
		data, err = v.store.Get(id.key())
		if data == nil {
			return err == nil // it has been pruned
		}
		more, err = readPage(data, take)
		return more
	})
	if err := errors.Join(scanErr, err); err != nil {
		return History{}, err
	}
	if v.Base() > page.After {
		return v.History(q) // pruning may have overtaken the reading
	}
	return page, nil
}

// firstVersionAbove returns a version below which no block above the height has a change.
// It searches the pages, as the header of that block may have been pruned.
func (v View) firstVersionAbove(height uint64) (uint64, error) {
	tip, _, err := load(v.store, tipKey, readAnchor)
	low, high := uint64(0), tip.Header.Version+1
	if height >= tip.Header.Height {
		return high, err
	}
	for low < high && err == nil {
		middle := low + (high-low)/2
		old := false
		err = scanPages(v.store, middle, func(page pageID, c Change) bool {
			old = c.Height <= height
			if old {
				low = page.version + 1
			}
			return false
		})
		if !old {
			high = middle
		}
	}
	return low, err
}

// Encode writes the page.
func (h History) Encode(w *codec.Writer) {
	codec.WriteList(w, h.Changes, Change.Encode)
	w.Uint(h.Next)
	w.Uint(h.After)
}

// ReadHistory reads a page.
func ReadHistory(r *codec.Reader) History {
	return History{codec.ReadList(r, MaxPageItems, readChange), r.Uint(), r.Uint()}
}
