package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store/disk"
	"github.com/quorate-net/quorate/node/restore"
)

func restoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "restore FILE", Short: "Give a stopped node the ledger from a backup", Args: takes(1, 1),
		Long: `Give a stopped node the ledger from any member's backup, by executing its blocks again. The home
needs its keys, and no ledger in data/ledger. Without its vote log, a validator then catches
up as an observer and votes again from a new epoch. If the whole network is lost, go on
with quorate recover.`,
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
			if err := checkNoLedger(dir); err != nil {
				return err
			}
			outcome, err := restoreFile(cmd, args[0], dir)
			if err != nil {
				return errors.Join(explainRestore(args[0], err), os.RemoveAll(restore.Unpacked(dir)))
			}
			return report(cmd, nil, outcome)
		},
	}
	addHomeFlag(cmd)
	return cmd
}

func checkNoLedger(dir home.Dir) error {
	if err := restore.Finish(dir); err != nil {
		return err
	}
	path := dir.Path(home.LedgerDir)
	exists, err := disk.Exists(path)
	if exists {
		return fmt.Errorf("%s holds a ledger, which is never overwritten; move it away first (or its files, if it is a mount point)", path)
	}
	return err
}

func explainRestore(path string, err error) error {
	if trouble := fsutil.MachineTrouble(err); trouble != nil {
		return fmt.Errorf("cannot restore on this machine, which says nothing against the backup: %w; "+
			"a restore needs room for the ledger twice over, and permission to write there", trouble)
	}
	return fmt.Errorf("%s: %w", path, err)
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
	outcome = fmt.Sprintf("Restored the ledger of network %s. Start the node, or if the whole network is lost, run quorate recover.", genesis.ID())
	return outcome, dir.SetGenesisOnce(genesis)
}
