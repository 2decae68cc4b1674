// Command quorate runs and uses a Byzantine-fault-tolerant ledger.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/cmd/internal/service"
	"github.com/quorate-net/quorate/internal/version"
	"github.com/quorate-net/quorate/membership"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends the program at once.
	context.AfterFunc(ctx, stop)
	cmd, err := newRoot().ExecuteContextC(ctx)
	stop()
	if cmd.Flags().Lookup("home") != nil {
		err = errors.Join(homeOf(cmd).ExplainPermission(err), homeOf(cmd).HandBack(programStart))
	}
	if err == nil {
		return
	}
	// A node must exit, and so be started again, even if its log's reader has stalled.
	if cmd.Name() == "start" || cmd.Name() == "gateway" {
		time.AfterFunc(service.FlushWait, func() { os.Exit(1) })
	}
	fmt.Fprintln(os.Stderr, "quorate:", plain(withAdvice(err).Error()))
	os.Exit(1)
}

var programStart = time.Now()

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "quorate",
		Short: "A permissioned, Byzantine-fault-tolerant key-value ledger",
		Example: `  quorate testnet up --detach
  quorate put greeting hello
  quorate get greeting`,
		Version: version.Release, SilenceErrors: true, SilenceUsage: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help (put -- before an argument that starts with a dash)", err, cmd.CommandPath())
	})
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Run a network:", testnetCommand(), initCommand(), genesisCommand(), startCommand(), statusCommand(), doctorCommand(), backupCommand(), restoreCommand(), recoverCommand())
	group("Read and write:", putCommand(), getCommand(), deleteCommand(), scanCommand(), historyCommand(), txnCommand(), watchCommand(), requestCommand(), importCommand(), exportCommand(), gatewayCommand())
	group("Govern:", memberCommand(), accountCommand(), protocolCommand(), upgradeCommand(), proposalCommand())
	group("Check and measure:", verifyCommand(), auditCommand(), benchCommand(), simCommand())
	root.AddCommand(versionCommand())
	addCompletion(root, membership.Protocols())
	return root
}

// takes requires from least to most arguments, and shows the usage otherwise.
func takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("wrong number of arguments; usage: %s", cmd.UseLine())
		}
		return nil
	}
}

// parent makes a command that only has subcommands, and fails on an unknown one.
func parent(use, short, example string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Example: example, RunE: func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			return fmt.Errorf("unknown command %q; see %s --help", args[0], cmd.CommandPath())
		}
		return cmd.Help()
	}}
	cmd.AddCommand(commands...)
	return cmd
}
