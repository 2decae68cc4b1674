package ledger

import (
	"cmp"
	"errors"
	"math"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/membership"
)

// Cursor is a place among all changes: before the one with an index among those of a version.
type Cursor struct{ Version, Index uint64 }

// Compare orders cursors.
func (c Cursor) Compare(other Cursor) int {
	return cmp.Or(cmp.Compare(c.Version, other.Version), cmp.Compare(c.Index, other.Index))
}

// Encode writes the cursor.
func (c Cursor) Encode(w *codec.Writer) {
	w.Uint(c.Version)
	w.Uint(c.Index)
}

// ReadCursor reads a cursor.
func ReadCursor(r *codec.Reader) Cursor { return Cursor{r.Uint(), r.Uint()} }

// UpdateQuery asks for the changes to a span from a cursor on. Unlike a FeedQuery it goes by version,
// and can give old values.
type UpdateQuery struct {
	Span
	From         Cursor
	WithPrevious bool
}

// Encode writes the query.
func (q UpdateQuery) Encode(w *codec.Writer) {
	q.Span.Encode(w)
	q.From.Encode(w)
	w.Bool(q.WithPrevious)
}

// ReadUpdateQuery reads a query.
func ReadUpdateQuery(r *codec.Reader) UpdateQuery {
	return UpdateQuery{ReadSpan(r), ReadCursor(r), r.Bool()}
}

// Update is one change. A deletion has only its key and version.
type Update struct {
	KeyValue
	Index   uint64
	Deleted bool
	// Previous is nil if it was not asked for, or if the change counts as creating the key.
	Previous *KeyValue
}

// Cursor is the place just before the update.
func (u Update) Cursor() Cursor { return Cursor{u.Version, u.Index} }

// Size is about the memory that the update takes.
func (u Update) Size() int {
	size := 2*changeOverhead + len(u.Key) + len(u.Value)
	if u.Previous != nil {
		size += len(u.Key) + len(u.Previous.Value)
	}
	return size
}

// Encode writes the update.
func (u Update) Encode(w *codec.Writer) {
	u.KeyValue.Encode(w)
	w.Uint(u.Index)
	w.Bool(u.Deleted)
	w.Bool(u.Previous != nil)
	if u.Previous != nil {
		u.Previous.Encode(w)
	}
}

func readUpdate(r *codec.Reader) Update {
	u := Update{KeyValue: ReadKeyValue(r), Index: r.Uint(), Deleted: r.Bool()}
	if hasPrevious := r.Bool(); hasPrevious {
		u.Previous = new(ReadKeyValue(r))
	}
	return u
}

// Updates is all that a query asks for before the cursor Next.
type Updates struct {
	Items []Update
	Next  Cursor
}

// Encode writes them.
func (u Updates) Encode(w *codec.Writer) {
	codec.WriteList(w, u.Items, Update.Encode)
	u.Next.Encode(w)
}

// ReadUpdates reads them.
func ReadUpdates(r *codec.Reader) Updates {
	return Updates{codec.ReadList(r, MaxPageItems, readUpdate), ReadCursor(r)}
}

// Updates answers a query as far as a committed version, with only the keys that the account may read.
func (v View) Updates(q UpdateQuery, through uint64, account *membership.Account) (updates Updates, err error) {
	if len(q.Readable(account)) == 0 {
		return updates, ErrForbidden
	}
	if q.From.Version > through {
		return Updates{Next: q.From}, nil
	}
	err = v.readPast(max(q.From.Version, 1)-1, func(p *past) (err error) {
		updates, err = p.updates(q, through, account)
		return err
	})
	return updates, err
}

func (p *past) updates(q UpdateQuery, through uint64, account *membership.Account) (updates Updates, err error) {
	updates.Next = Cursor{Version: through + 1}
	at := Cursor{Version: math.MaxUint64}
	var passedBytes, itemBytes int
	scanErr := scanPages(p.store, q.From.Version, func(_ pageID, c Change) bool {
		at.Index++
		if c.Version != at.Version {
			at = Cursor{Version: c.Version}
		}
		if c.Version > through || at.Compare(q.From) < 0 {
			return c.Version <= through
		}
		if passedBytes > 4*MaxPageBytes || p.detours > mostDetours/2 || len(updates.Items) == MaxPageItems {
			updates.Next = at
			return false
		}
		passedBytes += changeOverhead + len(c.Key) + len(c.Value)
		if !q.Has(c.Key) || !account.MayRead(c.Key) {
			return true
		}
		update := Update{KeyValue: c.keyValue(), Index: at.Index, Deleted: c.Deleted}
		if q.WithPrevious && update.Puts != 1 {
			update.Previous, err = p.before(c)
		}
		itemBytes += update.Size()
		if itemBytes > MaxPageBytes && len(updates.Items) > 0 {
			updates.Next = at
			return false
		}
		updates.Items = append(updates.Items, update)
		return err == nil
	})
	return updates, errors.Join(scanErr, err)
}

func (p *past) before(c Change) (*KeyValue, error) {
	previous, found, err := p.lookUp(c.Key, c.Version-1)
	if !found {
		return nil, err
	}
	return &previous, err
}
