package main

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/quorate-net/quorate/cmd/internal/service"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/node"
)

func startCommand() *cobra.Command {
	var o node.Options
	cmd := &cobra.Command{
		Use: "start", Short: "Run a node", Args: takes(0, 0),
		Long: `Run a node until SIGINT or SIGTERM, at which it finishes the calls that it has taken. It keeps
the genesis and the peers, so later starts need only --home.

A flag such as --log-level overrides the variable QUORATE_LOG_LEVEL, which
overrides log_level in config.toml.`,
		Example: "  quorate start --home bolt --genesis genesis.json --peer /ip4/192.0.2.1/tcp/7400/p2p/12D3KooW...",
		RunE: func(cmd *cobra.Command, _ []string) error {
			o.Home, o.Settings = string(homeOf(cmd)), overrides(cmd)
			log := service.Begin(cmd.Context(), cmd.ErrOrStderr())
			defer log.Close()
			cfg, err := homeOf(cmd).ConfigWith(o.Settings)
			if err == nil {
				o.Log, err = cfg.Logger(log)
			}
			if err != nil {
				return err
			}
			warnOfVariables(o.Log)
			go keepHandingBack(homeOf(cmd))
			n, err := node.Start(o)
			if err != nil {
				return err
			}
			defer context.AfterFunc(cmd.Context(), func() { _ = n.Close() })()
			return n.Wait()
		},
	}
	addOwnHomeFlag(cmd)
	cmd.Flags().StringVar(&o.Genesis, "genesis", "", "the network's genesis `FILE`, or a successor from quorate recover")
	cmd.Flags().BoolVar(&o.AcceptLostVotes, "accept-lost-votes", false, "vote although the vote log was lost; only if the others have no quorum without this node")
	cmd.Flags().StringArrayVar(&o.Peers, "peer", nil, "`MULTIADDR` of any other node (repeatable)")
	// One has --peer, and the other is a client's.
	addSettingFlags(cmd, func(name string) bool { return name != "peers" && name != "region" })
	return cmd
}

// keepHandingBack is for a node that runs under sudo in another user's home, and may be killed at any time.
func keepHandingBack(dir home.Dir) {
	for os.Geteuid() == 0 {
		_ = dir.HandBack(programStart) // the last try, at the exit, reports any error
		time.Sleep(time.Second)
	}
}

func flagOf(s home.Setting) string { return strings.ReplaceAll(s.Name, "_", "-") }

func overrides(cmd *cobra.Command) map[string]string {
	values := map[string]string{}
	for _, s := range home.Settings() {
		if flag := cmd.Flags().Lookup(flagOf(s)); flag != nil && flag.Changed {
			values[s.Name] = flag.Value.String()
			if list, ok := flag.Value.(pflag.SliceValue); ok {
				values[s.Name] = strings.Join(list.GetSlice(), ",")
			}
		} else if value := os.Getenv(s.Variable()); value != "" {
			values[s.Name] = value
		}
		// In the file a path is relative to the home, and here to the caller.
		if path := values[s.Name]; strings.HasPrefix(s.Name, "tls_") && path != "" {
			values[s.Name], _ = filepath.Abs(path)
		}
	}
	return values
}

// warnOfVariables does not fail, as container platforms set variables in a
// service's name.
func warnOfVariables(log *slog.Logger) {
	known := []string{"QUORATE_HOME"}
	for _, s := range home.Settings() {
		known = append(known, s.Variable())
	}
	for _, pair := range os.Environ() {
		if name, _, _ := strings.Cut(pair, "="); strings.HasPrefix(name, "QUORATE_") && !slices.Contains(known, name) {
			log.Warn("ignoring part of the environment", "reason", textfile.Unknown("variable", name, known))
		}
	}
}

func addSettingFlags(cmd *cobra.Command, wanted func(name string) bool) {
	for _, s := range home.Settings() {
		switch help := strings.ToLower(s.Help[:1]) + strings.TrimSuffix(s.Help[1:], "."); {
		case !wanted(s.Name):
		case s.Kind == reflect.Bool:
			cmd.Flags().Bool(flagOf(s), false, help)
		case s.Kind == reflect.Slice:
			cmd.Flags().StringArray(flagOf(s), nil, help+" (repeatable)")
		default:
			cmd.Flags().String(flagOf(s), "", help)
		}
	}
}
