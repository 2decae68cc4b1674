package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/lab/experiment"
)

func experimentsCommand() *cobra.Command {
	var (
		out   string
		large bool
		names []string
	)
	all := experiment.All()
	for _, e := range all {
		names = append(names, e.Name)
	}
	cmd := &cobra.Command{
		Use: "experiments [NAME]", Short: "Run the papers' experiments on simulated machines", Args: takes(0, 1), ValidArgs: names,
		Long: "Run the papers' experiments on simulated machines, write their tables and plots, and\n" +
			"print each headline figure of the papers beside ours. That takes about half an hour of one core.\n" +
			"With a NAME, it only prints that experiment's table:\n\n  " + strings.Join(names, "\n  "),
		Example: "  quorate sim experiments --large --out docs/experiments\n  quorate sim experiments order",
		RunE: func(cmd *cobra.Command, args []string) error {
			runner := experiment.NewRunner(large)
			runner.TuneCollector()
			if len(args) == 0 {
				headlines, err := runner.Write(cmd.Context(), out, func(title string) { fmt.Fprintln(cmd.ErrOrStderr(), "done:", title) })
				return report(cmd, err, headlines+"\nAll the tables are in "+filepath.Join(out, experiment.Page)+".")
			}
			i := slices.Index(names, args[0])
			if i < 0 {
				return errors.New(textfile.Unknown("experiment", args[0], names))
			}
			r, err := runner.Run(cmd.Context(), all[i])
			if err != nil {
				return err
			}
			return report(cmd, nil, r.Markdown())
		},
	}
	cmd.Flags().StringVar(&out, "out", "experiments", "the `DIRECTORY` to write")
	cmd.Flags().BoolVar(&large, "large", false, "go up to the papers' own sizes of 60, 91 and 128 replicas, which takes about two hours of one core and 20 GB")
	return cmd
}
