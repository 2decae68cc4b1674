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
	"github.com/quorate-net/quorate/ledger/store/disk"
	"github.com/quorate-net/quorate/node/salvage"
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

func audit(cmd *cobra.Command, dir home.Dir) (tip ledger.Audited, err error) {
	audited, err := salvage.OpenLedger(dir)
	if err == nil {
		defer audited.Close()
		tip, err = auditStore(cmd, audited, scratchParent(dir))
	}
	trouble := fsutil.MachineTrouble(err)
	switch {
	case errors.Is(err, disk.ErrLocked):
		return tip, fmt.Errorf("%w; stop the node first", err)
	case trouble != nil:
		return tip, fmt.Errorf("cannot audit on this machine, which says nothing against the ledger: %w; "+
			"an audit needs permission to read the ledger, and room for a copy of it, in TMPDIR or beside it", trouble)
	}
	return tip, err
}

// scratchParent is where the audit makes its copy: among the temporary files, or on the ledger's own disk if
// that has more room and they have too little.
func scratchParent(dir home.Dir) string {
	ledgerDir := dir.Path(home.LedgerDir)
	var size uint64
	files, _ := os.ReadDir(ledgerDir)
	for _, file := range files {
		if info, err := file.Info(); err == nil {
			size += uint64(info.Size())
		}
	}
	temporary, _ := fsutil.RoomAt(os.TempDir())
	own, _ := fsutil.RoomAt(ledgerDir)
	if temporary.Free < 2*size+slackBytes && own.Free > temporary.Free {
		return ledgerDir
	}
	return os.TempDir()
}

// slackBytes allows for goleveldb's journal and a compaction.
const slackBytes = 64 << 20

func auditStore(cmd *cobra.Command, audited *salvage.Stored, scratchParent string) (tip ledger.Audited, err error) {
	genesis := audited.Genesis
	if genesis.Application != kv.Name {
		return tip, fmt.Errorf("the network runs an application that this program cannot execute: %q", genesis.Application)
	}
	temp, err := os.MkdirTemp(scratchParent, "quorate-audit-")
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
