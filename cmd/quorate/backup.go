package main

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/ledger/store/disk"
	"github.com/quorate-net/quorate/node/salvage"
)

// backupReport says what a backup holds.
type backupReport struct {
	File   string    `json:"file"`
	Height uint64    `json:"height"`
	Time   time.Time `json:"time,omitzero"`
	// Unconfirmed counts the last blocks, which only quorate recover or the other members can make final.
	Unconfirmed int `json:"unconfirmed"`
	// Current says that it has every write that the network had finished when the backup began.
	Current bool `json:"current"`
}

func (r backupReport) print(w io.Writer) {
	if r.Height == 0 {
		fmt.Fprintf(w, "Wrote %s. It holds no block.\n", r.File)
		return
	}
	fmt.Fprintf(w, "Wrote %s. It reaches block %d, of %s.\n", r.File, r.Height, r.Time.Format(timeLayout))
	if r.Unconfirmed > 0 {
		fmt.Fprintf(w, "The last %s had no certificate yet. If the whole network is restored, quorate recover keeps that too.\n", plural(r.Unconfirmed, "block"))
	}
}

func backupCommand() *cobra.Command {
	var strict bool
	cmd := &cobra.Command{
		Use: "backup FILE", Short: "Copy a node's ledger to a file, while it runs or not", Args: takes(1, 1),
		Long: `Copy a node's genesis and ledger to a file, while it runs or not, with all that the node has
acknowledged. It warns unless the validators confirm that this is the network's present.
The keys are not in it: keep a copy of the home without data/ apart, and renew it after a rotation.`,
		Example: "  quorate backup acme.backup --home acme",
	}
	addClientFlags(cmd)
	cmd.Flags().BoolVar(&strict, "strict", false, "fail, and write nothing, unless the backup is the network's present")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if fsutil.Exists(args[0]) {
			return fmt.Errorf("%s exists, and is never overwritten; choose another name", args[0])
		}
		present, presentErr := networkHeight(cmd)
		var reach ledger.Reach
		var stale error
		err := fsutil.StreamOutput(args[0], 0o600, func(w io.Writer) error {
			if err := copyBackup(cmd, w, &reach); err != nil {
				return err
			}
			stale = checkPresent(reach.Last.Height, present, presentErr)
			if strict {
				return stale
			}
			return nil
		})
		if err != nil {
			return err
		}
		if stale != nil {
			warn(cmd, stale.Error())
		}
		r := backupReport{File: args[0], Height: reach.Last.Height, Unconfirmed: reach.Unconfirmed, Current: stale == nil}
		if r.Height > 0 {
			r.Time = time.UnixMilli(reach.Last.Time).UTC()
		}
		return show(cmd, r, r.print)
	}
	return cmd
}

// networkHeight asks a quorum how far the ledger has got.
func networkHeight(cmd *cobra.Command) (uint64, error) {
	shortenTimeout(cmd)
	s, err := connect(cmd)
	if err != nil {
		return 0, err
	}
	defer s.Close()
	ctx, cancel := s.call()
	defer cancel()
	return s.Height(ctx)
}

func checkPresent(height, present uint64, presentErr error) error {
	switch {
	case presentErr != nil:
		return fmt.Errorf("the backup may be behind the network, as no quorum says how far that has got: %w", presentErr)
	case height < present:
		return fmt.Errorf("the backup is behind the network, which is at block %d and this node at block %d; let the node catch up, or back up another", present, height)
	}
	return nil
}

// copyBackup reads the backup as it passes, which shows that it is whole and how far it reaches.
func copyBackup(cmd *cobra.Command, w io.Writer, reach *ledger.Reach) error {
	source, err := openBackup(cmd)
	if err != nil {
		return err
	}
	defer source.Close()
	_, err = ledger.ReadBackup(io.TeeReader(source, w), reach.Note)
	if trouble := fsutil.MachineTrouble(err); trouble != nil {
		return fmt.Errorf("cannot write the backup: %w", trouble)
	}
	return err
}

func openBackup(cmd *cobra.Command) (io.ReadCloser, error) {
	dir := homeOf(cmd)
	stored, err := salvage.OpenLedger(dir)
	if errors.Is(err, disk.ErrLocked) {
		return dir.CallAPI(cmd.Context(), "/v1/backup")
	} else if err != nil {
		return nil, err
	}
	contents, err := withVoteLog(cmd, stored)
	genesis, genesisErr := textfile.FormatJSON(stored.Genesis)
	if err := errors.Join(err, genesisErr); err != nil {
		return nil, errors.Join(err, stored.Close())
	}
	r, w := io.Pipe()
	go func() { w.CloseWithError(errors.Join(ledger.WriteBackup(w, genesis, contents), stored.Close())) }()
	return r, nil
}

// withVoteLog returns a stopped node's ledger with the blocks that only its vote log has.
func withVoteLog(cmd *cobra.Command, stored *salvage.Stored) (store.Reader, error) {
	app := &standIn{name: stored.Genesis.Application}
	chain, err := salvage.Open(homeOf(cmd), stored.Genesis, stored, app)
	switch {
	case app.used && app.name != kv.Name:
		return nil, fmt.Errorf("the vote log has blocks that only the application %s can execute; start the node, and back it up while it runs", app.name)
	case err != nil:
		return nil, err
	case chain.Doubt != "":
		warn(cmd, chain.Doubt)
	}
	return chain.Contents(), nil
}

// standIn is the key-value application under any name, and notes whether it was needed.
type standIn struct {
	kv.App
	name string
	used bool
}

func (a *standIn) Execute(state ledger.State, txn []byte) ledger.Result {
	a.used = true
	return a.App.Execute(state, txn)
}
