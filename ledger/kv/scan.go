package kv

import (
	"encoding/base64"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger"
)

// DefaultLimit is the size of a page when the caller gives none.
const DefaultLimit = 1000

// Query asks for a page of keys, in order.
type Query struct {
	Prefix string
	// Start is the first key wanted: the Next of the page before.
	Start string
	// Limit is the most items wanted, up to 10,000. Zero means 1,000.
	Limit int
}

// Item is a key with its value.
type Item struct {
	Key     string
	Value   []byte
	Version uint64
}

// Page is one answer to a Query. Large values can make it shorter than asked.
type Page struct {
	Items []Item `json:"items"`
	// Next is the Start of the next page, or "" on the last.
	Next string `json:"next"`
}

// PageLimit returns the page size for a caller's limit.
func PageLimit(limit int) (int, error) {
	switch {
	case limit < 0:
		return 0, fmt.Errorf("the limit must not be negative, but is %d", limit)
	case limit == 0:
		return DefaultLimit, nil
	}
	return min(limit, ledger.MaxPageItems), nil
}

// List answers a query.
func List(state ledger.Reader, q Query) (Page, error) {
	limit, err := q.check()
	if err != nil {
		return Page{}, err
	}
	page, size := Page{Items: []Item{}}, 0
	state.Scan(q.Prefix, q.Start, func(key string, entry ledger.Entry) bool {
		size += len(key) + len(entry.Value)
		if len(page.Items) == limit || size > ledger.MaxPageBytes {
			page.Next = key
			return false
		}
		page.Items = append(page.Items, Item{key, entry.Value, entry.Version})
		return true
	})
	return page, nil
}

func (q Query) check() (limit int, err error) {
	if len(q.Prefix) > MaxKey || len(q.Start) > MaxKey {
		return 0, fmt.Errorf("the prefix or start is %w of %d bytes", ErrLimit, MaxKey)
	}
	return PageLimit(q.Limit)
}

// EncodeQuery returns the transaction that answers a query in the ledger's
// order, with a receipt.
func EncodeQuery(q Query) ([]byte, error) {
	limit, err := q.check()
	var w codec.Writer
	w.Byte(tagScan)
	w.Text(q.Prefix)
	w.Text(q.Start)
	w.Int(limit)
	return w.Data(), err
}

func executeScan(state ledger.Reader, data []byte) ledger.Result {
	q, err := codec.Decode(data[1:], func(r *codec.Reader) Query {
		return Query{r.Text(MaxKey), r.Text(MaxKey), r.Int(ledger.MaxPageItems)}
	})
	var page Page
	if err == nil {
		page, err = List(state, q)
	}
	if err != nil {
		return ledger.Result{Code: codeMalformed}
	}
	var w codec.Writer
	codec.WriteList(&w, page.Items, func(item Item, w *codec.Writer) {
		w.Text(item.Key)
		w.Bytes(item.Value)
		w.Uint(item.Version)
	})
	w.Text(page.Next)
	return ledger.Result{Data: w.Data()}
}

// DecodePage reads the result of an encoded query.
func DecodePage(result ledger.Result) (Page, error) {
	if err := failureOf(result); err != nil {
		return Page{}, err
	}
	return codec.Decode(result.Data, func(r *codec.Reader) Page {
		items := codec.ReadList(r, ledger.MaxPageItems, func(r *codec.Reader) Item {
			return Item{r.Text(MaxKey), r.Bytes(), r.Uint()}
		})
		return Page{items, r.Text(MaxKey)}
	})
}

// RangeQuery returns the query for a page of the past.
func (q Query) RangeQuery() (ledger.RangeQuery, error) {
	limit, err := q.check()
	keys := ledger.PrefixSpan(q.Prefix)
	keys.Start = max(keys.Start, q.Start)
	return ledger.RangeQuery{Span: keys, Limit: limit}, err
}

// PageOf presents the answer to a RangeQuery.
func PageOf(page ledger.RangePage) Page {
	return Page{mapList(page.Items, func(kv ledger.KeyValue) Item { return Item{kv.Key, kv.Value, kv.Version} }), page.Next}
}

// cursorMark starts a cursor that holds a key in base64.
const cursorMark = "\ufffdbase64:"

// Cursor returns the Next of a page as text that JSON can carry. That is the key itself, if it is text.
func Cursor(next string) string {
	if utf8.ValidString(next) && !strings.HasPrefix(next, cursorMark) {
		return next
	}
	return cursorMark + base64.RawURLEncoding.EncodeToString([]byte(next))
}

// StartAt is the inverse of Cursor.
func StartAt(cursor string) string {
	encoded, marked := strings.CutPrefix(cursor, cursorMark)
	if key, err := base64.RawURLEncoding.DecodeString(encoded); marked && err == nil {
		return string(key)
	}
	return cursor
}
