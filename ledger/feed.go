package ledger

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"strings"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger/store"
)

// feedBytes bounds the pages that one query reads, but for the first.
const feedBytes = 512 << 10

// ErrPruned means that blocks whose changes were asked for are gone.
var ErrPruned = errors.New("those blocks have been pruned")

// ErrBeyondLedger means that a block which was asked for does not exist yet.
var ErrBeyondLedger = errors.New("the ledger has not got that far")

var errBadFeed = errors.New("the query starts nowhere, or before its first block")

// FeedQuery asks for the changes to keys with a prefix, in the blocks from From
// through Through, which must be committed. All replicas give the same answer.
type FeedQuery struct {
	Prefix        string
	From, Through uint64
	// next is the first page to read, or zero if that is not known yet.
	next pageID
}

// Encode writes the query.
func (q FeedQuery) Encode(w *codec.Writer) {
	w.Text(q.Prefix)
	for _, n := range []uint64{q.From, q.Through, q.next.version, q.next.number} {
		w.Uint(n)
	}
}

// ReadFeedQuery reads a query.
func ReadFeedQuery(r *codec.Reader) FeedQuery {
	return FeedQuery{r.Text(math.MaxUint16), r.Uint(), r.Uint(), pageID{r.Uint(), r.Uint()}}
}

// Feed is some changes in order, and the query for those after them.
type Feed struct {
	Changes []Change
	Rest    FeedQuery
}

// Encode writes the feed.
func (f Feed) Encode(w *codec.Writer) {
	codec.WriteList(w, f.Changes, Change.Encode)
	f.Rest.Encode(w)
}

// ReadFeed reads a feed.
func ReadFeed(r *codec.Reader) Feed {
	return Feed{codec.ReadList(r, feedBytes, readChange), ReadFeedQuery(r)}
}

// Feed answers a query, with only the keys that may be read.
func (v View) Feed(q FeedQuery, readable func(key string) bool) (f Feed, err error) {
	if q.From > q.Through {
		return f, errBadFeed
	}
	if err := v.checkKept(q.From); err != nil {
		return f, err
	}
	start, err := v.firstPage(q)
	if err != nil {
		return f, err
	}
	f.Rest = q
	f.Rest.From = q.Through + 1
	bytes := 0
	scanErr := v.store.Scan(start.key(), store.PrefixEnd(pagePrefix), func(key string, page []byte) bool {
		height := codec.NewReader(page).Uint()
		switch {
		case height < q.From && q.next != (pageID{}):
			err = errBadFeed // it could make one query read all pages
			return false
		case height < q.From:
			return true
		case height > q.Through:
			return false
		case bytes > 0 && bytes+len(page) > feedBytes:
			f.Rest.From = height
			return false
		}
		bytes += len(page)
		f.Rest.next = pageOf(key)
		f.Rest.next.number++
		_, err = readPage(page, func(c Change) bool {
			if strings.HasPrefix(c.Key, q.Prefix) && readable(c.Key) {
				f.Changes = append(f.Changes, c)
			}
			return true
		})
		return err == nil
	})
	// Pruning may have overtaken the reading.
	return f, errors.Join(v.checkKept(q.From), scanErr, err)
}

func (v View) firstPage(q FeedQuery) (pageID, error) {
	if q.next != (pageID{}) || q.From <= v.Base()+1 {
		return q.next, nil
	}
	before, _, err := v.Block(q.From - 1)
	return pageID{version: before.Header.Version + 1}, err
}

func (v View) checkKept(height uint64) error {
	if base := v.Base(); height <= base {
		return fmt.Errorf("%w; the first that is kept is %d", ErrPruned, base+1)
	}
	return nil
}

// Event is a change as a watcher sees it.
type Event struct {
	Change
	// Last says that its block has no further change for this watcher.
	Last bool
}

// Follow yields the changes from a height on, until an error. fetch must wait for
// the block q.From, and fill in q.Through.
func Follow(prefix string, from uint64, fetch func(q FeedQuery) (Feed, error)) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		q := FeedQuery{Prefix: prefix, From: max(from, 1)}
		var held []Change
		for {
			f, err := fetch(q)
			if err != nil {
				yield(Event{}, err)
				return
			}
			q = f.Rest
			held = append(held, f.Changes...)
			for len(held) > 0 {
				change, later := held[0], held[1:]
				// The last change is held back while the next answer may have more of its block.
				if len(later) == 0 && change.Height >= q.From {
					break
				}
				endsBlock := len(later) == 0 || later[0].Height > change.Height
				if !yield(Event{change, endsBlock}, nil) {
					return
				}
				held = later
			}
		}
	}
}
