package main

import (
	"errors"
	"fmt"
	"io"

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
	path, err := s.receiptPath()
	if err != nil {
		return client.Outcome{}, written{}, err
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
		err = fsutil.WriteOutput(path, data, 0o644)
	}
	if err != nil {
		return fmt.Errorf("the transaction is in block %d, but its receipt could not be saved: %w", receipt.Height(), err)
	}
	return nil
}

func (s *session) write(op client.Op) error {
	outcome, where, err := s.execute(client.Txn{If: conditionsOn(s.cmd, op.Key()), Then: []client.Op{op}})
	if err != nil {
		return err
	}
	if !outcome.Succeeded {
		return fmt.Errorf("key %q: %w", op.Key(), client.ErrConditionFailed)
	}
	return show(s.cmd, struct {
		written
		Version uint64 `json:"version,omitempty"`
	}{where, outcome.Results[0].Version}, func(w io.Writer) {
		fmt.Fprintf(w, "%s in block %d\n", describeResult(outcome.Results[0]), where.Height)
	})
}

func addConditionFlags(cmd *cobra.Command) {
	cmd.Flags().Uint64("if-version", 0, "fail, and change nothing, unless the key has this `VERSION`")
	cmd.Flags().String("if-value", "", "fail, and change nothing, unless the key has this `VALUE`")
}

func conditionsOn(cmd *cobra.Command, key string) (conditions []client.Condition) {
	flags := cmd.Flags()
	if version, _ := flags.GetUint64("if-version"); flags.Changed("if-version") {
		conditions = append(conditions, client.HasVersion(key, version))
	}
	if value, _ := flags.GetString("if-value"); flags.Changed("if-value") {
		conditions = append(conditions, client.HasValue(key, []byte(value)))
	}
	if missing, _ := flags.GetBool("if-missing"); missing {
		conditions = append(conditions, client.Exists(key, false))
	}
	return conditions
}

func describeResult(r client.OpResult) string {
	switch {
	case r.Op == "put":
		return fmt.Sprintf("put %s (version %d)", cell(r.Key), r.Version)
	case r.Op == "delete_prefix":
		return fmt.Sprintf("deleted %s with the prefix %s", plural(r.Deleted, "key"), cell(r.Key))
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
  quorate put greeting goodbye --if-version 7
  quorate put contract --file contract.pdf`,
	}
	addConditionFlags(cmd)
	cmd.Flags().Bool("if-missing", false, "fail, and change nothing, if the key exists")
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

func txnCommand() *cobra.Command {
	var strict bool
	cmd := &cobra.Command{
		Use: "txn FILE", Short: "Run a conditional transaction from a JSON file, or - for standard input", Args: takes(1, 1),
		Long: `Run a conditional transaction from a JSON file, or - for standard input.

If all conditions in "if" hold, the operations in "then" run, and otherwise those
in "else". A condition has a key and one of value, version, exists, greater and
less. The operations are get, put, delete, delete_prefix and add.`,
		Example: `  echo '{"if":   [{"key": "alice", "greater": 500}],
         "then": [{"op": "add", "key": "alice", "delta": -200},
                  {"op": "add", "key": "bob", "delta": 200}],
         "else": [{"op": "get", "key": "alice"}]}' | quorate txn -`,
	}
	cmd.Flags().BoolVar(&strict, "strict", false, `exit with status 1 if a condition does not hold, after "else" has run`)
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
		err = show(cmd, struct {
			client.Outcome
			written
		}{outcome, where}, func(w io.Writer) {
			fmt.Fprintf(w, "committed in block %d\n", where.Height)
			describeOutcome(w, outcome)
		})
		if err == nil && strict && !outcome.Succeeded {
			return errors.New(`a condition did not hold, so "then" did not run`)
		}
		return err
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

// receiptPath returns where to save a receipt, or "". It checks that before anything is written.
func (s *session) receiptPath() (string, error) {
	path, _ := s.cmd.Flags().GetString("receipt")
	if path != "" && !fsutil.CanBeOutput(path) {
		return "", fmt.Errorf("cannot save a receipt as %s; name a file in a directory that exists", path)
	}
	return path, nil
}
