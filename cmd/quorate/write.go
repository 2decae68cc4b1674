package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger/kv"
)

func addReceiptFlag(cmd *cobra.Command) {
	cmd.Flags().String("receipt", "", "save the proof to this `FILE`, for quorate verify")
}

// written says where a transaction is.
type written struct {
	Height  uint64 `json:"height"`
	Request string `json:"request"`
}

// execute runs a transaction, and saves its receipt if one was asked for.
func (s *session) execute(txn client.Txn) (client.Outcome, written, error) {
	path, _ := s.cmd.Flags().GetString("receipt")
	if info, err := os.Stat(path); path != "" && (!fsutil.Exists(filepath.Dir(path)) || err == nil && info.IsDir()) {
		return client.Outcome{}, written{}, fmt.Errorf("cannot save a receipt as %s; name a file in a directory that exists", path)
	}
	ctx, cancel := s.call()
	defer cancel()
	// A read is in no request, so its request id is all zeros.
	if path == "" && kv.ReadsOnly(txn) {
		outcome, height, err := s.ReadTxn(ctx, txn)
		return outcome, written{height, sig.Hash{}.String()}, err
	}
	outcome, receipt, err := s.Txn(ctx, txn)
	if receipt == nil {
		return outcome, written{}, err
	}
	if path != "" {
		err = errors.Join(err, saveReceipt(path, receipt))
	}
	return outcome, written{receipt.Height(), receipt.Request()}, err
}

func saveReceipt(path string, receipt *client.Receipt) error {
	data, err := receipt.MarshalJSON()
	if err == nil {
		err = fsutil.WriteFile(path, data, 0o644)
	}
	if err != nil {
		return fmt.Errorf("the transaction is in block %d, but its receipt could not be saved: %w", receipt.Height(), err)
	}
	return nil
}

func (s *session) write(op client.Op) error {
	outcome, where, err := s.execute(client.Txn{Then: []client.Op{op}})
	if err != nil {
		return err
	}
	return show(s.cmd, where, func(w io.Writer) {
		fmt.Fprintf(w, "%s in block %d\n", describeResult(outcome.Results[0]), where.Height)
	})
}

func describeResult(r client.OpResult) string {
	switch {
	case r.Op == "put":
		return fmt.Sprintf("put %s (version %d)", cell(r.Key), r.Version)
	case r.Op != "add" && !r.Found:
		return fmt.Sprintf("%s %s: no such key", r.Op, cell(r.Key))
	case r.Op == "delete":
		return "deleted " + cell(r.Key)
	}
	return fmt.Sprintf("%s %s = %s (version %d)", r.Op, cell(r.Key), cell(r.Value), r.Version)
}

func putCommand() *cobra.Command {
	var file string
	cmd := &cobra.Command{
		Use: "put KEY VALUE", Short: "Set a key", Args: takes(1, 2),
		Example: `  quorate put greeting hello
  quorate put greeting hello --receipt receipt.json
  quorate put contract --file contract.pdf`,
	}
	cmd.Flags().StringVar(&file, "file", "", "read the value from this `FILE`, or - for standard input")
	addReceiptFlag(cmd)
	return connected(cmd, func(s *session, args []string) error {
		if (file == "") != (len(args) == 2) {
			return errors.New("give either a VALUE or --file")
		}
		if file == "" {
			return s.write(client.Put(args[0], []byte(args[1])))
		}
		value, err := readInput(cmd, file)
		if err != nil {
			return err
		}
		return s.write(client.Put(args[0], value))
	})
}

func deleteCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "delete KEY", Short: "Remove a key; its history stays", Args: takes(1, 1), Example: "  quorate delete greeting"}
	addReceiptFlag(cmd)
	return connected(cmd, func(s *session, args []string) error { return s.write(client.Delete(args[0])) })
}

func txnCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "txn FILE", Short: "Run a conditional transaction from a JSON file, or - for standard input", Args: takes(1, 1),
		Long: `Run a conditional transaction from a JSON file, or - for standard input.

If all conditions in "if" hold, the operations in "then" run, and otherwise those
in "else". A condition has a key and one of value, version, exists, greater and
less. The operations are get, put, delete and add.`,
		Example: `  echo '{"if":   [{"key": "alice", "greater": 500}],
         "then": [{"op": "add", "key": "alice", "delta": -200},
                  {"op": "add", "key": "bob", "delta": 200}],
         "else": [{"op": "get", "key": "alice"}]}' | quorate txn -`,
	}
	addReceiptFlag(cmd)
	return connected(cmd, func(s *session, args []string) error {
		data, err := readInput(cmd, args[0])
		if err != nil {
			return err
		}
		txn, err := kv.ParseTxn(data)
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		outcome, where, err := s.execute(txn)
		if err != nil {
			return err
		}
		return show(cmd, struct {
			client.Outcome
			written
		}{outcome, where}, func(w io.Writer) {
			fmt.Fprintf(w, "committed in block %d\n", where.Height)
			describeOutcome(w, outcome)
		})
	})
}

func describeOutcome(w io.Writer, outcome client.Outcome) {
	if outcome.Succeeded {
		fmt.Fprintln(w, `succeeded: "then" ran`)
	} else {
		fmt.Fprintln(w, `a condition did not hold: "else" ran`)
	}
	for _, r := range outcome.Results {
		fmt.Fprintln(w, " ", describeResult(r))
	}
}
