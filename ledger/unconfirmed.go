package ledger

import (
	"errors"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/ledger/store"
)

// Unconfirmed is a speculative block in the form in which it outlives its node. A client may hold a
// proof for it, so a backup carries it and a recovery keeps it.
type Unconfirmed struct {
	Header Header
	View   uint64
	Batch  *request.Batch
}

// Encode writes the block.
func (u Unconfirmed) Encode(w *codec.Writer) {
	u.Header.Encode(w)
	w.Uint(u.View)
	u.Batch.Encode(w)
}

func readUnconfirmed(r *codec.Reader) Unconfirmed {
	return Unconfirmed{ReadHeader(r), r.Uint(), request.ReadBatch(r)}
}

func unconfirmedWrites(blocks []Unconfirmed) (writes []store.Write) {
	for _, u := range blocks {
		writes = append(writes, store.Write{Key: heightKey(unconfirmedPrefix, u.Header.Height), Value: codec.Encode(u)})
	}
	return writes
}

// WithUnconfirmed returns a store as it would be with the blocks in it.
func WithUnconfirmed(base store.Reader, blocks []Unconfirmed) store.Reader {
	with := store.NewScratch(base)
	_ = with.Apply(0, unconfirmedWrites(blocks)) // it never fails
	return with
}

// Unconfirmed returns the speculative blocks.
func (l *Ledger) Unconfirmed() (blocks []Unconfirmed) {
	for _, b := range l.speculative {
		blocks = append(blocks, Unconfirmed{b.Header, b.View, b.Requests})
	}
	return blocks
}

// StoredUnconfirmed returns the blocks that the store keeps, in order. They may be out of date.
func (v View) StoredUnconfirmed() (blocks []Unconfirmed, err error) {
	scanErr := v.store.Scan(unconfirmedPrefix, store.PrefixEnd(unconfirmedPrefix), func(_ string, value []byte) bool {
		var u Unconfirmed
		u, err = codec.Decode(value, readUnconfirmed)
		blocks = append(blocks, u)
		return err == nil
	})
	return blocks, errors.Join(scanErr, err)
}

// Speculate executes those of the blocks that follow on from the last one here, and passes over the rest.
func (l *Ledger) Speculate(blocks []Unconfirmed) error {
	for _, u := range blocks {
		if u.Header.Parent != l.Tip().Hash || l.Closed() {
			continue
		}
		if err := l.epoch.Requests.Verify(u.Batch.Requests...); err != nil {
			return err
		}
		b, err := l.Execute(u.Header.Round, u.Header.Instance, u.Batch)
		if err != nil {
			return err
		}
		if b.Header != u.Header {
			return errors.New("an unconfirmed block is not what its requests give")
		}
		b.View = u.View
	}
	return nil
}

// dropPassedUnconfirmed deletes the stored blocks whose heights are committed.
func (l *Ledger) dropPassedUnconfirmed() error {
	var passed []store.Write
	err := l.store.Scan(unconfirmedPrefix, heightKey(unconfirmedPrefix, l.committed.Height+1), func(key string, _ []byte) bool {
		passed = append(passed, store.Write{Key: key})
		return true
	})
	if err != nil || len(passed) == 0 {
		return err
	}
	return l.write(passed...)
}
