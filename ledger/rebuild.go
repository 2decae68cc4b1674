package ledger

import (
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
)

// Rebuild audits a backup and leaves its ledger in an empty store.
//
// That store holds only what executing the certified blocks gave, and sealed
// snapshots. The backup's own entries are never copied. A pruned ledger has some that
// no audit can check, such as expired records, and a node would serve and seal them.
func Rebuild(backup store.Reader, into store.Store, first *membership.Epoch, app Application, progress func(height, of uint64) error) error {
	audited, err := Audit(backup, into, first, app, progress)
	if err != nil {
		return err
	}
	rebuilt, err := Open(into, NewLineage(first), app)
	if err != nil {
		return err
	}
	source := View{backup, new(shared)}
	manifests, err := source.Snapshots()
	if err != nil {
		return err
	}
	for _, m := range manifests {
		if m.Header.Height <= audited.From || m.Header.Height > audited.Height {
			continue
		}
		if err := rebuilt.copyChunks(source, m); err != nil {
			return err
		}
		if err := rebuilt.Keep(m); err != nil {
			return err
		}
	}
	// These are never served. Whoever uses them verifies and executes them first.
	unconfirmed, err := source.StoredUnconfirmed()
	if err != nil {
		return err
	}
	if err := rebuilt.write(unconfirmedWrites(unconfirmed)...); err != nil {
		return err
	}
	return into.Sync()
}

// copyChunks takes those of a verified manifest from another ledger.
func (l *Ledger) copyChunks(source View, m *Manifest) error {
	for i := range m.Chunks {
		data, err := source.Chunk(m.Header.Height, i)
		if err != nil {
			return err
		}
		if err := l.AddChunk(m, i, data); err != nil {
			return err
		}
	}
	return nil
}
