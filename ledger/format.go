package ledger

import (
	"bytes"
	"fmt"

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
	if bytes.Equal(raised[0].Value, stored) {
		return nil
	}
	if err := s.Apply(s.Durable(), raised); err != nil {
		return err
	}
	return s.Sync()
}

// inCurrentFormat returns an entry of an older ledger as this release stores it. A raised format comes with
// the mark that the deletions are not indexed yet.
func inCurrentFormat(w store.Write) []store.Write {
	if w.Key != identityKey {
		return []store.Write{w}
	}
	old, err := codec.Decode(w.Value, func(r *codec.Reader) identity { return identity{r.Uint(), sig.ReadHash(r)} })
	if err != nil || old.format >= format {
		return []store.Write{w}
	}
	return []store.Write{{Key: identityKey, Value: codec.Encode(identity{format, old.network})}, numberWrite(unindexedKey, 0)}
}

// claimStore marks an empty store as the network's, and refuses one of another network.
func claimStore(s store.Store, network sig.Hash) error {
	found, err := checkIdentity(s, network)
	if err != nil || found {
		return err
	}
	mark := store.Write{Key: identityKey, Value: codec.Encode(identity{format, network})}
	if err := s.Apply(0, []store.Write{mark}); err != nil {
		return err
	}
	return s.Sync()
}

func checkIdentity(s store.Reader, network sig.Hash) (found bool, err error) {
	stored, found, err := NetworkOf(s)
	if err == nil && found && stored != network {
		err = fmt.Errorf("the ledger belongs to network %s, but the genesis is that of network %s; use the genesis that it was made with, "+
			"or to abandon that network move the home's data directory away", stored.Short(), network.Short())
	}
	return found, err
}

// NetworkOf returns the id of the genesis that a ledger belongs to, unless the store is empty.
func NetworkOf(s store.Reader) (network sig.Hash, found bool, err error) {
	data, err := s.Get(identityKey)
	if err != nil || data == nil {
		return network, false, err
	}
	r := codec.NewReader(data)
	if v := r.Uint(); v > format {
		return network, true, fmt.Errorf("ledger format %d is newer than this program's format %d; upgrade quorate", v, format)
	}
	return sig.ReadHash(r), true, nil
}
