package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/lab/experiment"
)

func experimentsCommand() *cobra.Command {
	var out string
	var names []string
	for _, e := range experiment.All {
		names = append(names, e.Name)
	}
	cmd := &cobra.Command{
		Use: "experiments [NAME]", Short: "Run the papers' experiments on simulated machines", Args: takes(0, 1), ValidArgs: names,
		Long: "Run the papers' experiments on simulated machines, and write their tables and plots.\n" +
			"That takes some minutes. With a NAME, it only prints that experiment's table:\n" + strings.Join(names, ", ") + ".",
		Example: "  quorate sim experiments --out docs/experiments\n  quorate sim experiments order",
		RunE: func(cmd *cobra.Command, args []string) error {
			debug.SetGCPercent(200)
			if len(args) == 0 {
				return writeExperiments(cmd, out)
			}
			i := slices.Index(names, args[0])
			if i < 0 {
				return errors.New(textfile.Unknown("experiment", args[0], names))
			}
			r, err := experiment.All[i].Run(cmd.Context())
			return report(cmd, err, r.Markdown())
		},
	}
	cmd.Flags().StringVar(&out, "out", "experiments", "the `DIRECTORY` to write")
	return cmd
}

func writeExperiments(cmd *cobra.Command, dir string) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	page := filepath.Join(dir, "README.md")
	if old, err := textfile.Read(page); err == nil && !strings.HasPrefix(string(old), "# Simulated results") {
		return fmt.Errorf("%s exists, and is no such report; pass another --out", page)
	}
	sections := []string{experiment.Preface}
	for _, e := range experiment.All {
		r, err := e.Run(cmd.Context())
		if err == nil && r.Plotted() {
			err = fsutil.WriteFile(filepath.Join(dir, e.Name+".svg"), []byte(r.SVG()), 0o644)
		}
		sections = append(sections, r.Markdown())
		if err != nil {
			return err
		}
		fmt.Fprintln(cmd.ErrOrStderr(), "done:", e.Title)
	}
	return report(cmd, fsutil.WriteFile(page, []byte(strings.Join(sections, "")), 0o644), "Wrote "+page+".")
}
