package main

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/membership"
)

// verified is what a valid receipt proves.
type verified struct {
	Valid   bool      `json:"valid"`
	Height  uint64    `json:"height"`
	Block   string    `json:"block"`
	Time    time.Time `json:"time"`
	Request string    `json:"request"`
	// Account is the public key that signed the request.
	Account string `json:"account"`
	// AccountName is its name, if the genesis has it.
	AccountName string         `json:"account_name,omitempty"`
	Signers     client.Signers `json:"signers"`
	// Confirmed says that today's validators have the block.
	Confirmed   bool   `json:"confirmed"`
	Application string `json:"application"`
	// Only a transaction of the key-value application is decoded. Any other, and its
	// result, are given as bytes.
	Txn *client.Txn `json:"transaction,omitempty"`
	*client.Outcome
	TxnBytes []byte `json:"transaction_base64,omitempty"`
	Result   []byte `json:"result_base64,omitempty"`
	Failure  string `json:"failure,omitempty"`
}

func verifyCommand() *cobra.Command {
	var genesisPath string
	var strict bool
	cmd := &cobra.Command{
		Use: "verify FILE", Short: "Check a receipt against the genesis, and against today's validators", Args: takes(1, 1),
		Long: `Check a receipt. With the genesis alone this works offline, and proves that the validators
whom it names signed the result. That is as good as their keys have been kept since.

With --home it also asks today's validators whether the block is in their ledger, and fails
if it is not. If they cannot be asked, it warns of that, or with --strict it fails.`,
		Example: "  quorate verify receipt.json --genesis .testnet/genesis.json\n  quorate verify receipt.json --home shop --strict",
	}
	addClientFlags(cmd)
	cmd.Flags().StringVar(&genesisPath, "genesis", "", "the network's genesis `FILE` (default the home's)")
	cmd.Flags().BoolVar(&strict, "strict", false, "fail unless today's validators confirm the receipt")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		receipt, genesis, err := verifyOffline(cmd, args[0], cmp.Or(genesisPath, homeOf(cmd).Path(home.GenesisFile)))
		if err != nil {
			return err
		}
		v := describeReceipt(receipt, genesis)
		if strict || cmd.Flags().Changed("home") {
			v.Confirmed, err = confirm(cmd, receipt, strict)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		return show(cmd, v, v.print)
	}
	return cmd
}

func verifyOffline(cmd *cobra.Command, path, genesisPath string) (receipt *client.Receipt, genesis *membership.Genesis, err error) {
	genesisJSON, err := textfile.Load(genesisPath, func(data []byte) ([]byte, error) {
		genesis, err = membership.ParseGenesis(data)
		return data, err
	})
	if err != nil {
		return nil, nil, fmt.Errorf("%w; pass the network's genesis with --genesis", err)
	}
	receiptJSON, err := readInput(cmd, path)
	if err != nil {
		return nil, nil, err
	}
	receipt, err = client.Verify(receiptJSON, genesisJSON)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", path, err)
	}
	return receipt, genesis, nil
}

// confirm only warns if the validators give no verdict, as --home also serves to find
// the genesis on a machine that is offline.
func confirm(cmd *cobra.Command, receipt *client.Receipt, strict bool) (confirmed bool, err error) {
	err = askValidatorsAbout(cmd, receipt)
	switch {
	case err == nil:
		return true, nil
	case errors.Is(err, client.ErrNotInLedger):
		return false, err
	case strict || cmd.Context().Err() != nil:
		return false, fmt.Errorf("today's validators have not confirmed the receipt: %w", err)
	}
	fmt.Fprintln(cmd.ErrOrStderr(), "Warning: today's validators have not confirmed the receipt:", plain(err.Error()))
	return false, nil
}

func askValidatorsAbout(cmd *cobra.Command, receipt *client.Receipt) error {
	s, err := connect(cmd)
	if err != nil {
		return err
	}
	defer s.Close()
	ctx, cancel := s.call()
	defer cancel()
	return s.Confirm(ctx, receipt)
}

func describeReceipt(r *client.Receipt, genesis *membership.Genesis) verified {
	v := verified{
		Valid: true, Height: r.Height(), Block: r.Block(), Time: r.Time(), Request: r.Request(), Account: r.Account(), Signers: r.Signers(),
		Application: genesis.Application, Failure: r.Result().Code,
	}
	var key sig.PublicKey
	_ = key.UnmarshalText([]byte(v.Account)) // the receipt has just written it
	if account := genesis.FirstEpoch(new(sig.Checker)).Account(key); account != nil {
		v.AccountName = account.Name
	}
	txn, outcome, err := r.Decode()
	if errors.Is(err, client.ErrNotKeyValue) {
		v.TxnBytes, v.Result = r.Transaction(), r.Result().Data
		return v
	}
	v.Txn = &txn
	if err == nil {
		v.Outcome = &outcome
	}
	return v
}

func (v *verified) print(w io.Writer) {
	fmt.Fprintf(w, "valid: block %d, at %s\n", v.Height, v.Time.Format(timeLayout))
	if v.AccountName != "" {
		fmt.Fprintf(w, "sent by %s, whose key is %s\n", cell(v.AccountName), v.Account)
	} else {
		fmt.Fprintf(w, "sent by the account whose key is %s\n", v.Account)
	}
	if v.Txn != nil {
		data, _ := v.Txn.MarshalJSON() // it was just decoded
		fmt.Fprint(w, "transaction: ", plain(string(data)))
	} else {
		fmt.Fprintf(w, "transaction of the application %s, in base64: %s\n", v.Application, base64.StdEncoding.EncodeToString(v.TxnBytes))
	}
	switch {
	case v.Outcome != nil:
		describeOutcome(w, *v.Outcome)
	case v.Failure != "":
		fmt.Fprintln(w, "it failed and changed nothing:", cell(v.Failure))
	default:
		fmt.Fprintln(w, "result, in base64:", base64.StdEncoding.EncodeToString(v.Result))
	}
	names := make([]string, len(v.Signers.Names))
	for i, name := range v.Signers.Names {
		names[i] = cell(name)
	}
	fmt.Fprintf(w, "signed in epoch %d by %d of %s: %s\n", v.Signers.Epoch, len(names), plural(v.Signers.Of, "validator"), strings.Join(names, ", "))
	if v.Confirmed {
		fmt.Fprintln(w, "Today's validators confirm it.")
	} else {
		fmt.Fprintln(w, "It rests on those keys alone. With --home, today's validators are asked too.")
	}
}
