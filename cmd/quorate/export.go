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
It shows the moment at which it began, whatever is written meanwhile.
In CSV, an apostrophe keeps a spreadsheet from running a cell as a formula.`,
		Example: "  quorate export --prefix customers/ --format csv > customers.csv",
	}
	cmd.Flags().StringVar(&q.Prefix, "prefix", "", "only the keys that start with this")
	cmd.Flags().StringVar(&format, "format", rows.JSONLines, "jsonl or csv")
	addHeightFlag(cmd)
	cmd.PreRunE = func(*cobra.Command, []string) error { return checkFormat(format) }
	connected(cmd, func(s *session, _ []string) error {
		pages, err := s.pagesOfOneMoment()
		if err != nil {
			return err
		}
		defer pages.close()
		w, err := rows.NewWriter(cmd.OutOrStdout(), format)
		if err != nil {
			return err
		}
		bar := newBar(cmd, "keys", -1)
		defer bar.Close()
		for {
			page, err := pages.read(q)
			if err != nil {
				return err
			}
			if !isTerminal(cmd.OutOrStdout()) {
				_ = bar.Add(len(page.Items))
			}
			if err := w.Write(page.Items); err != nil || page.Next == "" {
				return err
			}
			q.Start = page.Next
		}
	})
	cmd.MarkFlagsMutuallyExclusive("json", "format")
	return cmd
}
