// Package restore turns a backup into a node's ledger, in two steps. Unpacking needs nothing
// but the file. Rebuilding executes every block, so only a program that has the network's
// application can do it. A node never opens what is merely unpacked. It is not an API for
// other programs.
package restore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/ledger/store/disk"
	"github.com/quorate-net/quorate/membership"
)

// Unpacked is the directory of a backup that awaits Rebuild.
func Unpacked(dir home.Dir) string { return dir.Path(home.LedgerDir) + ".unaudited" }

// Pending reports whether the home has an unpacked backup in place of a ledger.
func Pending(dir home.Dir) bool {
	return fsutil.Exists(Unpacked(dir)) && !fsutil.Exists(dir.Path(home.LedgerDir))
}

// Unpack reads a backup into the home, and returns its genesis.
func Unpack(ctx context.Context, backup io.Reader, dir home.Dir) (genesis *membership.Genesis, err error) {
	if err := os.RemoveAll(Unpacked(dir)); err != nil {
		return nil, err
	}
	err = createStore(Unpacked(dir), func(unpacked store.Store) error {
		data, err := ledger.ReadBackup(backup, func(w store.Write) error {
			return errors.Join(unpacked.Apply(0, []store.Write{w}), ctx.Err())
		})
		if err != nil {
			return err
		}
		genesis, err = membership.ParseGenesis(data)
		if err != nil {
			return err
		}
		return checkSameNetwork(dir, genesis)
	})
	return genesis, err
}

func checkSameNetwork(dir home.Dir, genesis *membership.Genesis) error {
	own, err := dir.Genesis()
	if errors.Is(err, home.ErrNoGenesis) {
		return nil
	}
	if err == nil && own.ID() != genesis.ID() {
		return fmt.Errorf("it is of network %s, and this node of network %s", genesis.ID().Short(), own.ID().Short())
	}
	return err
}

// Rebuild audits the unpacked backup, makes the home's ledger from it, and removes it.
func Rebuild(dir home.Dir, genesis *membership.Genesis, app ledger.Application, progress func(height, of uint64) error) error {
	unpacked, err := disk.OpenReadOnly(Unpacked(dir))
	if err != nil {
		return err
	}
	err = createStore(dir.Path(home.LedgerDir), func(rebuilt store.Store) error {
		return ledger.Rebuild(unpacked, rebuilt, genesis.FirstEpoch(new(sig.Checker)), app, progress)
	})
	if err := errors.Join(err, unpacked.Close()); err != nil {
		return err
	}
	return os.RemoveAll(Unpacked(dir))
}

// createStore makes a store that appears at path only once it is complete.
func createStore(path string, fill func(store.Store) error) error {
	partial := path + ".partial"
	if err := os.RemoveAll(partial); err != nil {
		return err
	}
	defer os.RemoveAll(partial)
	created, err := disk.Open(partial)
	if err != nil {
		return err
	}
	if err := errors.Join(fill(created), created.Close()); err != nil {
		return err
	}
	if err := os.Rename(partial, path); err != nil {
		return err
	}
	return fsutil.SyncDir(filepath.Dir(path))
}
