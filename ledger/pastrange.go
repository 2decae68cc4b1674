package ledger

import (
	"errors"
	"maps"
	"slices"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/membership"
)

const (
	// mostCounted bounds what one query passes over, as itemCost for each key and its bytes.
	mostCounted = 48 << 20
	// The state and the deletions are read in turns of so many keys, or of MaxPageBytes.
	keysAtATime = 512
)

// ErrForbidden means that an account may read none of the keys that it asked for.
var ErrForbidden = errors.New("the account has no right to those keys")

// RangeQuery asks for the keys of a span, as they were at one version.
type RangeQuery struct {
	Span
	// Limit is the most items wanted.
	Limit    int
	KeysOnly bool
	// Count goes on counting keys past the limit.
	Count bool
	// Narrowed allows twice the detours. Those depend on what has changed since the version, so
	// validators may stop at different keys. The client then ends the span where most of them got to,
	// and asks again with this set.
	Narrowed bool
}

// Encode writes the query.
func (q RangeQuery) Encode(w *codec.Writer) {
	q.Span.Encode(w)
	w.Int(q.Limit)
	w.Bool(q.KeysOnly)
	w.Bool(q.Count)
	w.Bool(q.Narrowed)
}

// ReadRangeQuery reads a query.
func ReadRangeQuery(r *codec.Reader) RangeQuery {
	return RangeQuery{ReadSpan(r), r.Int(MaxPageItems), r.Bool(), r.Bool(), r.Bool()}
}

// RangePage answers a query for the keys up to Next. That is "" if the page reaches the end of the span.
type RangePage struct {
	Items []KeyValue
	Count uint64
	Next  string
}

// Encode writes the page.
func (p RangePage) Encode(w *codec.Writer) {
	codec.WriteList(w, p.Items, KeyValue.Encode)
	w.Uint(p.Count)
	w.Text(p.Next)
}

// ReadRangePage reads a page.
func ReadRangePage(r *codec.Reader) RangePage {
	return RangePage{codec.ReadList(r, MaxPageItems, ReadKeyValue), r.Uint(), r.Text(maxEntry)}
}

// Range reads the state as it was at a committed version, and passes over the keys that the account may
// not read. It also returns how much of one query's bounds it has used, from 0 to about 1.
//
// It needs no frozen store. A key that has not changed since that version is in the state, and any other
// is looked up in the history. One that is deleted meanwhile is in the index of deletions, which is
// read after the state.
func (v View) Range(version uint64, q RangeQuery, account *membership.Account) (page RangePage, effort float64, err error) {
	parts := q.Readable(account)
	if len(parts) == 0 && !q.IsEmpty() {
		return page, 0, ErrForbidden
	}
	err = v.readPast(version, func(p *past) error {
		r := rangeReader{past: p, version: version, query: q}
		for _, part := range parts {
			if err := r.read(part); err != nil {
				return err
			}
		}
		page, effort = r.page, max(float64(r.counted)/mostCounted, float64(r.detours)/mostDetours)
		return nil
	})
	return page, effort, err
}

type rangeReader struct {
	*past
	version uint64
	query   RangeQuery
	page    RangePage
	// What it has used of its bounds.
	itemBytes, counted int
}

func (r *rangeReader) read(keys Span) error {
	for r.page.Next == "" {
		candidates, next, err := r.candidates(keys)
		if err != nil {
			return err
		}
		for _, kv := range candidates {
			if err := r.take(kv); err != nil || r.page.Next != "" {
				return err
			}
		}
		if next == "" {
			break
		}
		keys.Start = next
		if r.isTired() {
			r.page.Next = next
		}
	}
	return nil
}

func (r *rangeReader) isTired() bool {
	if r.query.Narrowed {
		return r.detours > 2*mostDetours
	}
	return r.detours > mostDetours
}

// candidates returns, in order, the first keys of a span that may have existed at the version. next is
// where the rest begin, or "". A key that was deleted since has only its name, and the deletion's version.
func (r *rangeReader) candidates(keys Span) (found []KeyValue, next string, err error) {
	found, next, err = r.present(keys)
	if err != nil || r.lastDeletion.Load() <= r.version {
		return found, next, err
	}
	if next != "" {
		keys.End = next
	}
	deleted, unread, err := r.deletedSince(keys)
	if unread != "" {
		next = unread
		found = slices.DeleteFunc(found, func(kv KeyValue) bool { return kv.Key >= unread })
	}
	if len(deleted) == 0 {
		return found, next, err
	}
	for _, kv := range found {
		deleted[kv.Key] = kv
	}
	found = found[:0]
	for _, key := range slices.Sorted(maps.Keys(deleted)) {
		found = append(found, deleted[key])
	}
	return found, next, err
}

func (r *rangeReader) present(keys Span) (found []KeyValue, next string, err error) {
	state := StateReader{from: r.store}
	if keys.IsKey() {
		if kv, exists := state.lookup(keys.Start); exists {
			found = append(found, kv)
		}
		return found, "", state.err
	}
	wanted, bytes := keysAtATime, 0
	if !r.query.Count {
		wanted = min(wanted, max(r.query.Limit+1, 16))
	}
	state.scan(keys, func(kv KeyValue) bool {
		if len(found) == wanted || bytes > MaxPageBytes {
			next = kv.Key
			return false
		}
		found = append(found, kv)
		bytes += len(kv.Value)
		return true
	})
	return found, next, state.err
}

func (r *rangeReader) deletedSince(keys Span) (deleted map[string]KeyValue, unread string, err error) {
	deleted = map[string]KeyValue{}
	stored, passed := keys.under(deletionPrefix), 0
	scanErr := r.store.Scan(stored.start, stored.end, func(key string, value []byte) bool {
		key = key[len(deletionPrefix):]
		if passed == 8*keysAtATime {
			unread = key
			return false
		}
		passed++
		var last deletion
		last, err = codec.Decode(value, readDeletion)
		if last.version > r.version {
			deleted[key] = KeyValue{Key: key, Entry: Entry{Version: last.version}}
		}
		return err == nil
	})
	r.detours += passed
	return deleted, unread, errors.Join(scanErr, err)
}

// take adds a candidate to the page, or ends the page before it.
func (r *rangeReader) take(kv KeyValue) error {
	if kv.Version > r.version {
		if r.isTired() {
			r.page.Next = kv.Key
			return nil
		}
		old, existed, err := r.lookUp(kv.Key, r.version)
		if err != nil || !existed {
			return err
		}
		kv = old
	}
	r.counted += itemCost + len(kv.Key) + len(kv.Value)
	if r.query.KeysOnly {
		kv.Value = nil
	}
	wanted := len(r.page.Items) < r.query.Limit
	if wanted {
		r.itemBytes += len(kv.Key) + len(kv.Value)
	}
	full := r.itemBytes > MaxPageBytes && len(r.page.Items) > 0
	if full || r.counted > mostCounted || !wanted && !r.query.Count {
		r.page.Next = kv.Key
		return nil
	}
	if wanted {
		r.page.Items = append(r.page.Items, kv)
	}
	r.page.Count++
	return nil
}
