package ledger

import (
	"errors"
	"fmt"
	"math"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
)

// A block's changes are stored in order, in pages of about this size. A database
// entry for each change would cost more than all the rest of a write.
const pageBytes = 4 << 10

// Change is one version of a key.
type Change struct {
	Key     string
	Version uint64
	Height  uint64
	// Time is the block's, in Unix milliseconds.
	Time    int64
	Account string
	Deleted bool
	Value   []byte
	// Meta is zero but for a put through etcd's API.
	Meta Meta
}

func (c Change) keyValue() KeyValue {
	kv := KeyValue{c.Key, Entry{c.Value, c.Version}, c.Meta}
	if c.Meta == (Meta{}) && !c.Deleted {
		kv.Meta = plainMeta(c.Version)
	}
	return kv
}

// The kinds of change, as they are encoded.
const (
	changePut = iota
	changeDelete
	changePutWithMeta
)

// encodeInPage leaves out the height and time, which the page has once.
func (c Change) encodeInPage(w *codec.Writer) {
	w.Text(c.Key)
	w.Uint(c.Version)
	w.Text(c.Account)
	switch {
	case c.Deleted:
		w.Byte(changeDelete)
	case c.Meta == Meta{}:
		w.Byte(changePut)
	default:
		w.Byte(changePutWithMeta)
		c.Meta.encode(w)
	}
	w.Bytes(c.Value)
}

func readInPage(r *codec.Reader, height uint64, time int64) Change {
	c := Change{Key: r.Text(maxEntry), Version: r.Uint(), Height: height, Time: time, Account: r.Text(membership.MaxName)}
	switch r.Int(changePutWithMeta) {
	case changeDelete:
		c.Deleted = true
	case changePutWithMeta:
		c.Meta = readMeta(r)
	}
	c.Value = r.Bytes()
	return c
}

// Encode writes the change without its Meta, which a client of release 0.1.0 could not read.
func (c Change) Encode(w *codec.Writer) {
	c.Meta = Meta{}
	w.Uint(c.Height)
	w.Uint(uint64(c.Time))
	c.encodeInPage(w)
}

func readChange(r *codec.Reader) Change { return readInPage(r, r.Uint(), int64(r.Uint())) }

// pageID is the version of a page's last change, and its number in its block.
// Pages sort in the order in which they were written.
type pageID struct{ version, number uint64 }

func (p pageID) key() string { return pairKey(pagePrefix, p.version, p.number) }

func pageOf(key string) pageID { return pageID{lastNumber(key[:max(0, len(key)-8)]), lastNumber(key)} }

// readPage visits a page's changes until visit returns false, and reports whether it never did.
func readPage(data []byte, visit func(Change) bool) (more bool, err error) {
	r := codec.NewReader(data)
	height, time := r.Uint(), int64(r.Uint())
	for more = true; more && r.More(); {
		change := readInPage(r, height, time)
		more = r.Err() == nil && visit(change)
	}
	if err := r.Err(); err != nil {
		return false, fmt.Errorf("the ledger's history is damaged: %w; run quorate audit", err)
	}
	return more, nil
}

// pager cuts the changes of one block into pages.
type pager struct {
	open     *codec.Writer
	version  uint64
	pages    []store.Write
	postings []posting
	// placed is the number of postings whose page is closed.
	placed int
	large  []largeChange
	// deletions are for their index, and lastDeletion is the version of the last.
	deletions    []store.Write
	lastDeletion uint64
}

// add returns the change's encoding.
func (p *pager) add(c Change) []byte {
	if p.open != nil && len(p.open.Data())+len(c.Key)+len(c.Value)+changeOverhead > pageBytes {
		p.close()
	}
	if p.open == nil {
		p.open = codec.NewWriter(min(128*cap(p.postings), pageBytes))
		p.open.Uint(c.Height)
		p.open.Uint(uint64(c.Time))
	}
	start := len(p.open.Data())
	c.encodeInPage(p.open)
	p.version = c.Version
	if c.Deleted {
		p.deletions, p.lastDeletion = append(p.deletions, deletionWrite(c)), c.Version
	}
	p.postings = append(p.postings, posting{hash: hashKey(c.Key)})
	if size := len(c.Value); size >= store.SmallestCopy {
		// The value ends the encoding.
		p.large = append(p.large, largeChange{key: c.Key, version: c.Version, page: len(p.pages), at: len(p.open.Data()) - size, size: size})
	}
	return p.open.Data()[start:]
}

func (p *pager) close() {
	if p.open == nil {
		return
	}
	id := pageID{p.version, uint64(len(p.pages))}
	for ; p.placed < len(p.postings); p.placed++ {
		p.postings[p.placed].page = id
	}
	p.pages, p.open = append(p.pages, store.Write{Key: id.key(), Value: p.open.Data()}), nil
}

// scanPages visits the changes of the pages that end at a version or later.
func scanPages(from store.Reader, version uint64, visit func(pageID, Change) bool) (err error) {
	scanErr := from.Scan(pageID{version: version}.key(), pageID{version: math.MaxUint64}.key(), func(key string, page []byte) (more bool) {
		id := pageOf(key)
		more, err = readPage(page, func(c Change) bool { return visit(id, c) })
		return more
	})
	return errors.Join(scanErr, err)
}
