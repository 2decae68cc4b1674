package ledger

import (
	"math"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/membership"
)

// Change is one version of a key.
type Change struct {
	Version uint64
	Height  uint64
	// Time is the block's, in Unix milliseconds.
	Time    int64
	Account string
	Deleted bool
	Value   []byte
}

// encodeChange leaves out the version, which is in the stored key.
func encodeChange(c Change) []byte {
	w := codec.NewWriter(len(c.Value) + len(c.Account) + 16)
	w.Uint(c.Height)
	w.Uint(uint64(c.Time))
	w.Text(c.Account)
	w.Bool(c.Deleted)
	w.Raw(c.Value)
	return w.Data()
}

func readChange(r *codec.Reader) Change {
	return Change{Height: r.Uint(), Time: int64(r.Uint()), Account: r.Text(membership.MaxName), Deleted: r.Bool(), Value: r.Rest()}
}

// Limits on a page of keys or changes. A page stops at whichever comes first,
// and always holds one item.
const (
	MaxPageItems = 10_000
	MaxPageBytes = 2 << 20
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
	scanErr := v.store.Scan(changeKey(q.Key, q.Start), changeKey(q.Key, math.MaxUint64), func(key string, value []byte) bool {
		var change Change
		if change, err = codec.Decode(value, readChange); err != nil || change.Height > q.Height {
			return false
		} else if change.Height <= page.After {
			return true
		}
		change.Version = lastNumber(key)
		if size += len(value); len(page.Changes) >= min(q.Limit, MaxPageItems) || size > MaxPageBytes && len(page.Changes) > 0 {
			page.Next = change.Version
			return false
		}
		page.Changes = append(page.Changes, change)
		return true
	})
	if scanErr != nil {
		return History{}, scanErr
	}
	return page, err
}

// Encode writes the page.
func (h History) Encode(w *codec.Writer) {
	codec.WriteList(w, h.Changes, func(c Change, w *codec.Writer) {
		w.Uint(c.Version)
		w.Bytes(encodeChange(c))
	})
	w.Uint(h.Next)
	w.Uint(h.After)
}

// ReadHistory reads a page.
func ReadHistory(r *codec.Reader) History {
	changes := codec.ReadList(r, MaxPageItems, func(r *codec.Reader) Change {
		version := r.Uint()
		change, err := codec.Decode(r.Bytes(), readChange)
		if err != nil {
			r.Fail("bad change")
		}
		change.Version = version
		return change
	})
	return History{changes, r.Uint(), r.Uint()}
}
