package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/ledger/store/disk"
	"github.com/quorate-net/quorate/membership"
)

func auditCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "audit", Short: "Check a stopped node's whole ledger", Args: takes(0, 0),
		Long: `Check a stopped node's whole ledger against its genesis: the hash chain, every
certificate and signature, and all stored state, by executing every block again.
It changes nothing, and needs as much temporary space as the ledger takes.`,
		Example: "  quorate testnet stop node3\n  quorate audit --home .testnet/node3",
		RunE: func(cmd *cobra.Command, _ []string) error {
			tip, err := audit(cmd, homeOf(cmd))
			if err != nil {
				return err
			}
			return show(cmd, struct {
				Valid  bool     `json:"valid"`
				Height uint64   `json:"height"`
				Hash   sig.Hash `json:"hash"`
			}{true, tip.Height, tip.Hash}, func(w io.Writer) {
				fmt.Fprintf(w, "valid: %s, ending in %s\n", plural(tip.Height, "block"), tip.Hash)
				if tip.From > 0 {
					fmt.Fprintf(w, "The ledger is pruned, so execution began at the certified snapshot of block %d.\n", tip.From)
				}
			})
		},
	}
	addHomeFlag(cmd)
	addJSONFlag(cmd)
	return cmd
}

func openLedger(dir home.Dir) (*disk.Store, error) {
	if !fsutil.Exists(dir.Path(home.LedgerDir)) {
		return nil, fmt.Errorf("%s has no ledger; pass --home with the home of a node that has run", dir)
	}
	return disk.OpenReadOnly(dir.Path(home.LedgerDir))
}

func audit(cmd *cobra.Command, dir home.Dir) (tip ledger.Audited, err error) {
	audited, err := openLedger(dir)
	if errors.Is(err, disk.ErrLocked) {
		return tip, fmt.Errorf("%w; stop the node first", err)
	} else if err != nil {
		return tip, err
	}
	defer audited.Close()
	genesis, err := dir.Genesis()
	if err != nil {
		return tip, err
	}
	return auditStore(cmd, audited, genesis)
}

func auditStore(cmd *cobra.Command, audited store.Reader, genesis *membership.Genesis) (tip ledger.Audited, err error) {
	if genesis.Application != kv.Name {
		return tip, fmt.Errorf("the network runs an application that this program cannot execute: %q", genesis.Application)
	}
	temp, err := os.MkdirTemp("", "quorate-audit-")
	if err != nil {
		return tip, err
	}
	defer os.RemoveAll(temp)
	scratch, err := disk.Open(temp)
	if err != nil {
		return tip, err
	}
	defer scratch.Close()
	bar := newBar(cmd, "blocks", 1)
	defer bar.Close()
	return ledger.Audit(audited, scratch, genesis.FirstEpoch(new(sig.Checker)), kv.App{}, blockProgress(cmd, bar))
}

// blockProgress moves a bar during an audit, and stops that at an interrupt.
func blockProgress(cmd *cobra.Command, bar *progressbar.ProgressBar) func(height, of uint64) error {
	return func(height, of uint64) error {
		bar.ChangeMax64(int64(of))
		_ = bar.Set64(int64(height))
		return cmd.Context().Err()
	}
}
