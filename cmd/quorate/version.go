package main

import (
	"fmt"
	"io"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/internal/version"
)

func versionCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "version", Short: "Print this program's version", Args: takes(0, 0), Example: "  quorate version"}
	addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		v := struct {
			Version  string `json:"version"`
			Commit   string `json:"commit"`
			Go       string `json:"go"`
			Platform string `json:"platform"`
		}{version.Release, commit(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
		return show(cmd, v, func(w io.Writer) {
			fmt.Fprintf(w, "quorate %s (commit %s, %s, %s)\n", v.Version, v.Commit, v.Go, v.Platform)
		})
	}
	return cmd
}

func commit() string {
	id, changed := "unknown", ""
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, s := range info.Settings {
			if s.Key == "vcs.revision" {
				id = fmt.Sprintf("%.12s", s.Value)
			} else if s.Key == "vcs.modified" && s.Value == "true" {
				changed = " with changes"
			}
		}
	}
	return id + changed
}

// addCompletion gives cobra's commands examples, and completes the names of protocols.
func addCompletion(root *cobra.Command, protocols []string) {
	root.InitDefaultCompletionCmd()
	var visit func(cmd *cobra.Command)
	visit = func(cmd *cobra.Command) {
		switch {
		case cmd.Name() == "completion":
			cmd.Example = "  source <(quorate completion bash)"
		case cmd.HasParent() && cmd.Parent().Name() == "completion":
			cmd.Example = "  " + cmd.CommandPath() + " > quorate." + cmd.Name()
		case cmd.CommandPath() == "quorate protocol set":
			cmd.ValidArgs = protocols
		case cmd.Flags().Lookup("protocol") != nil:
			_ = cmd.RegisterFlagCompletionFunc("protocol", cobra.FixedCompletions(protocols, cobra.ShellCompDirectiveNoFileComp))
		}
		for _, child := range cmd.Commands() {
			visit(child)
		}
	}
	visit(root)
}
