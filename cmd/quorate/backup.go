package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/ledger/store/disk"
	"github.com/quorate-net/quorate/node/restore"
)

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "backup FILE", Short: "Copy a node's ledger to a file, while it runs or not", Args: takes(1, 1),
		Long:    "Copy a node's genesis and ledger to a file, while it runs or not. The keys are not in it: keep a copy of the home without data/ apart, and renew it after a rotation.",
		Example: "  quorate backup acme.backup --home acme",
		RunE: func(cmd *cobra.Command, args []string) error {
			if fsutil.Exists(args[0]) {
				return fmt.Errorf("%s exists, and is never overwritten; choose another name", args[0])
			}
			err := fsutil.Replace(args[0], 0o600, func(w io.Writer) error { return backup(cmd, homeOf(cmd), w) })
			return report(cmd, err, "Wrote "+args[0]+".")
		},
	}
	addHomeFlag(cmd)
	return cmd
}

func backup(cmd *cobra.Command, dir home.Dir, w io.Writer) error {
	stored, err := openLedger(dir)
	if errors.Is(err, disk.ErrLocked) {
		body, err := dir.CallAPI(cmd.Context(), "/v1/backup")
		if err != nil {
			return err
		}
		defer body.Close()
		// Reading it as it passes shows that the stream was whole.
		_, err = ledger.ReadBackup(io.TeeReader(body, w), func(store.Write) error { return nil })
		return err
	} else if err != nil {
		return err
	}
	defer stored.Close()
	genesis, err := textfile.Read(dir.Path(home.GenesisFile))
	if err != nil {
		return err
	}
	return ledger.WriteBackup(w, genesis, stored)
}

func restoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "restore FILE", Short: "Give a stopped node the ledger from a backup", Args: takes(1, 1),
		Long: `Give a stopped node the ledger from any member's backup, by executing its blocks again. The home
needs its keys, and no data/ledger. Without its vote log, a validator then catches
up as an observer and votes again from a new epoch.`,
		Example: "  quorate restore acme.backup --home acme",
		RunE: func(cmd *cobra.Command, args []string) error {
			dir := homeOf(cmd)
			if !dir.IsNode() {
				return fmt.Errorf("%s has no node's keys; put the home's files back first", dir)
			}
			lock, err := dir.Lock()
			if err != nil {
				return err
			}
			defer lock.Close()
			final := dir.Path(home.LedgerDir)
			if fsutil.Exists(final) {
				return fmt.Errorf("%s exists, and is never overwritten; move it away first", final)
			}
			outcome, err := restoreFile(cmd, args[0], dir)
			if err != nil {
				return errors.Join(fmt.Errorf("%s: %w", args[0], err), os.RemoveAll(restore.Unpacked(dir)))
			}
			return report(cmd, nil, outcome)
		},
	}
	addHomeFlag(cmd)
	return cmd
}

func restoreFile(cmd *cobra.Command, path string, dir home.Dir) (outcome string, err error) {
	in, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer in.Close()
	genesis, err := restore.Unpack(cmd.Context(), in, dir)
	if err != nil {
		return "", err
	}
	if genesis.Application != kv.Name {
		outcome = fmt.Sprintf("Unpacked the ledger of network %s. Start the node: it has the application %s, and audits the backup first.", genesis.ID(), genesis.Application)
		return outcome, dir.SetGenesisOnce(genesis)
	}
	bar := newBar(cmd, "blocks", 1)
	defer bar.Close()
	if err := restore.Rebuild(dir, genesis, kv.App{}, blockProgress(cmd, bar)); err != nil {
		return "", err
	}
	return fmt.Sprintf("Restored the ledger of network %s. Start the node.", genesis.ID()), dir.SetGenesisOnce(genesis)
}
