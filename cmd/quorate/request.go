package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/ledger/kv"
)

// settled is what became of a request.
type settled struct {
	ID      string      `json:"id"`
	Status  string      `json:"status"`
	Height  uint64      `json:"height,omitempty"`
	Results []kv.Report `json:"results,omitempty"`
}

func requestCommand() *cobra.Command {
	var index uint
	cmd := &cobra.Command{
		Use: "request ID", Short: "Find out what became of a request", Args: takes(1, 1),
		Long: `Find out what became of a request, such as one whose outcome was unknown. It is committed,
pending or unknown. One that has not committed five minutes after it was sent never will. From
then on, validators that prune forget a request with its block.
An account sees its own requests, and all if it may read every key.`,
		Example: "  quorate request 5f0c...\n  quorate request 5f0c... --index 3 --receipt receipt.json",
	}
	addReceiptFlag(cmd)
	cmd.Flags().UintVar(&index, "index", 0, "the transaction to save the receipt of, if the request has several")
	return connected(cmd, func(s *session, args []string) error {
		path, err := s.receiptPath()
		if err != nil {
			return err
		}
		ctx, cancel := s.call()
		defer cancel()
		status, err := s.Request(ctx, args[0])
		if err != nil {
			return err
		}
		if path != "" {
			if err := saveOneOf(status, index, cmd.Flags().Changed("index"), path); err != nil {
				return err
			}
		}
		found := settled{ID: args[0], Status: status.State, Height: status.Height}
		for _, receipt := range status.Receipts {
			found.Results = append(found.Results, reportOf(receipt))
		}
		return show(cmd, found, found.print)
	})
}

func saveOneOf(status client.RequestStatus, index uint, indexGiven bool, path string) error {
	switch count := uint(len(status.Receipts)); {
	case status.Height == 0:
		return fmt.Errorf("the request is %s, so it has no receipt", status.State)
	case count == 0:
		return fmt.Errorf("the request is in block %d, which the validators have pruned, so it has no receipt any more", status.Height)
	case index >= count || count > 1 && !indexGiven:
		return fmt.Errorf("the request has %s; pass the one that you want with --index, from 0", plural(int(count), "transaction"))
	}
	return saveReceipt(path, status.Receipts[index])
}

func reportOf(receipt *client.Receipt) kv.Report {
	if _, outcome, err := receipt.Decode(); err == nil {
		return kv.Report{Outcome: &outcome}
	}
	return kv.ReportOf(nil, receipt.Result())
}

func (s settled) print(w io.Writer) {
	switch rpc.RequestState(s.Status) {
	case rpc.Pending:
		fmt.Fprintln(w, "pending: it may yet be executed, until five minutes after it was sent.")
		return
	case rpc.Unknown:
		fmt.Fprintln(w, "unknown: the validators have no record of it that this account may see.")
		fmt.Fprintln(w, "It may yet be executed until five minutes after it was sent. After that, validators that prune forget it with its block.")
		return
	}
	fmt.Fprintf(w, "committed in block %d\n", s.Height)
	for index, report := range s.Results {
		fmt.Fprintf(w, "transaction %d: ", index)
		switch {
		case report.Outcome != nil:
			describeOutcome(w, *report.Outcome)
		case report.Failure != "":
			fmt.Fprintln(w, "it failed and changed nothing:", cell(report.Failure))
		default:
			fmt.Fprintln(w, "it was executed")
		}
	}
}

// withAdvice says how to settle an unknown outcome.
func withAdvice(err error) error {
	if unknown, isUnknown := errors.AsType[*client.UnknownOutcomeError](err); isUnknown {
		return fmt.Errorf("%w; to find out later, run: quorate request %s", err, unknown.Request)
	}
	return err
}
