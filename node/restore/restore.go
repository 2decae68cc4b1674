// Package restore turns a backup into a node's ledger, in two steps. Unpacking needs nothing
// but the file. Rebuilding executes every block, so only a program that has the network's
// application can do it. A node never opens what is merely unpacked. It is not an API for
// other programs.
//
// All the work is done inside the ledger's directory. That may be a mount point, which can be
// neither replaced nor renamed, and the only disk with room for a ledger.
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
	"github.com/quorate-net/quorate/node/salvage"
)

// Unpacked is the directory of a backup that awaits Rebuild.
func Unpacked(dir home.Dir) string { return filepath.Join(dir.Path(home.LedgerDir), "unaudited") }

// rebuilt is the directory of a whole new ledger, whose files are being moved into place.
func rebuilt(dir home.Dir) string { return filepath.Join(dir.Path(home.LedgerDir), "rebuilt") }

// Pending reports whether the home has an unpacked backup in place of a ledger.
func Pending(dir home.Dir) bool { return fsutil.Exists(Unpacked(dir)) }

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
		return checkSameChain(dir, genesis)
	})
	return genesis, err
}

// checkSameChain refuses a backup of another chain than the home's. One from before a recovery will do.
func checkSameChain(dir home.Dir, genesis *membership.Genesis) error {
	own, err := dir.Genesis()
	switch {
	case errors.Is(err, home.ErrNoGenesis):
		return nil
	case err != nil || own.ID() == genesis.ID() || own.SuccessorOf(genesis.ID()) != nil:
		return err
	case genesis.SuccessorOf(own.ID()) != nil:
		return fmt.Errorf("it is from after a recovery; if you accept that, first copy the successor genesis to %s", dir.Path(home.GenesisFile))
	}
	return fmt.Errorf("it is of network %s, and this node of network %s", genesis.ID().Short(), own.ID().Short())
}

// Rebuild audits the unpacked backup, makes the home's ledger from it, and removes it.
func Rebuild(dir home.Dir, genesis *membership.Genesis, app ledger.Application, progress func(height, of uint64) error) error {
	unpacked, err := disk.OpenReadOnly(Unpacked(dir))
	if err != nil {
		return err
	}
	err = createStore(rebuilt(dir), func(into store.Store) error {
		genesis, err := salvage.GenesisOf(unpacked, genesis)
		if err != nil {
			return err
		}
		return ledger.Rebuild(unpacked, into, genesis.FirstEpoch(new(sig.Checker)), app, progress)
	})
	if err := errors.Join(err, unpacked.Close()); err != nil {
		return err
	}
	return Finish(dir)
}

// Finish puts a rebuilt ledger in place, if there is one. After a crash it goes on where it was.
func Finish(dir home.Dir) error {
	if !fsutil.Exists(rebuilt(dir)) {
		return nil
	}
	if err := os.RemoveAll(Unpacked(dir)); err != nil {
		return err
	}
	final := dir.Path(home.LedgerDir)
	if err := fsutil.SyncDir(final); err != nil {
		return err
	}
	files, err := os.ReadDir(rebuilt(dir))
	if err != nil {
		return err
	}
	for _, file := range files {
		if err := os.Rename(filepath.Join(rebuilt(dir), file.Name()), filepath.Join(final, file.Name())); err != nil {
			return err
		}
	}
	if err := fsutil.SyncDir(final); err != nil {
		return err
	}
	return os.Remove(rebuilt(dir))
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
