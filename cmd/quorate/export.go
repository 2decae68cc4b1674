package main

import (
	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/cmd/internal/rows"
	"github.com/quorate-net/quorate/ledger"
)

func exportCommand() *cobra.Command {
	var format string
	q := client.Query{Limit: ledger.MaxPageItems}
	cmd := &cobra.Command{
		Use: "export", Short: "Write keys and values as JSON Lines or CSV", Args: takes(0, 0),
		Long: `Write keys and values as JSON Lines or CSV, in a form that quorate import restores.
It reads a page at a time, so writes made meanwhile may or may not be in it.
In CSV, an apostrophe keeps a spreadsheet from running a cell as a formula.`,
		Example: "  quorate export --prefix customers/ --format csv > customers.csv",
	}
	cmd.Flags().StringVar(&q.Prefix, "prefix", "", "only the keys that start with this")
	cmd.Flags().StringVar(&format, "format", rows.JSONLines, "jsonl or csv")
	cmd.PreRunE = func(*cobra.Command, []string) error { return checkFormat(format) }
	connected(cmd, func(s *session, _ []string) error {
		w, err := rows.NewWriter(cmd.OutOrStdout(), format)
		bar := newBar(cmd, "keys", -1)
		defer bar.Close()
		for more := true; more && err == nil; more = q.Start != "" {
			var page client.Page
			ctx, cancel := s.call()
			page, err = s.Scan(ctx, q)
			cancel()
			if err == nil {
				err, q.Start = w.Write(page.Items), page.Next
			}
			if !isTerminal(cmd.OutOrStdout()) {
				_ = bar.Add(len(page.Items))
			}
		}
		return err
	})
	cmd.MarkFlagsMutuallyExclusive("json", "format")
	return cmd
}
