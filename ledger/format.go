package ledger

import (
	"bytes"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger/store"
)

// raiseFormat makes older releases refuse the ledger. It must reach the disk before any
// other write, as they would take a large value that the store has moved for an empty one.
func raiseFormat(s store.Store) error {
	stored, err := s.Get(identityKey)
	if err != nil {
		return err
	}
	raised := inCurrentFormat(store.Write{Key: identityKey, Value: stored})
	if bytes.Equal(raised.Value, stored) {
		return nil
	}
	if err := s.Apply(s.Durable(), []store.Write{raised}); err != nil {
		return err
	}
	return s.Sync()
}

// inCurrentFormat returns an entry of an older ledger as this release stores it.
func inCurrentFormat(w store.Write) store.Write {
	if w.Key != identityKey {
		return w
	}
	old, err := codec.Decode(w.Value, func(r *codec.Reader) identity { return identity{r.Uint(), sig.ReadHash(r)} })
	if err == nil && old.format < format {
		w.Value = codec.Encode(identity{format, old.network})
	}
	return w
}
