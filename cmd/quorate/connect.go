package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/textfile"
)

func addHomeFlag(cmd *cobra.Command) {
	cmd.Flags().String("home", "", "home directory (default $QUORATE_HOME, ./.testnet/client if it exists, or ~/.quorate)")
}

func homeOf(cmd *cobra.Command) home.Dir {
	if dir, _ := cmd.Flags().GetString("home"); dir != "" {
		return home.Dir(dir)
	}
	if cmd.Annotations[ownHome] != "" {
		return home.DefaultToMake()
	}
	return home.Default()
}

// session is a command's connection to the network.
type session struct {
	*client.Client
	cmd     *cobra.Command
	timeout time.Duration
}

// addClientFlags gives a command what connect needs.
func addClientFlags(cmd *cobra.Command) {
	addHomeFlag(cmd)
	addJSONFlag(cmd)
	cmd.Flags().StringArray("peer", nil, "address of a node, besides those in the home (repeatable)")
	cmd.Flags().Duration("timeout", 10*time.Second, "how long to wait for each answer")
}

func connect(cmd *cobra.Command, options ...client.Option) (*session, error) {
	s := &session{cmd: cmd}
	peers, _ := cmd.Flags().GetStringArray("peer")
	s.timeout, _ = cmd.Flags().GetDuration("timeout")
	if s.timeout <= 0 {
		return nil, errors.New("--timeout must be above zero")
	}
	ctx, cancel := s.call()
	defer cancel()
	var err error
	s.Client, err = client.Open(ctx, string(homeOf(cmd)), append(options, client.WithPeers(peers...))...)
	return s, err
}

// call returns the context for one call.
func (s *session) call() (context.Context, context.CancelFunc) {
	return context.WithTimeout(s.cmd.Context(), s.timeout)
}

// connected makes cmd run with a connection.
func connected(cmd *cobra.Command, run func(s *session, args []string) error) *cobra.Command {
	addClientFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		s, err := connect(cmd)
		if err != nil {
			return err
		}
		defer s.Close()
		return run(s, args)
	}
	return cmd
}

// readInput reads a file, or standard input for "-".
func readInput(cmd *cobra.Command, path string) ([]byte, error) {
	if path == "-" {
		return textfile.ReadAll(cmd.InOrStdin())
	}
	return textfile.Read(path)
}

// shortenTimeout is for a question to a network that may well be down. It yields to the flag.
func shortenTimeout(cmd *cobra.Command) {
	if !cmd.Flags().Changed("timeout") {
		_ = cmd.Flags().Set("timeout", "3s")
	}
}

// ownHome marks a command that makes a home or runs a node, and so never means a testnet's client.
const ownHome = "own home"

func addOwnHomeFlag(cmd *cobra.Command) {
	cmd.Annotations = map[string]string{ownHome: "true"}
	cmd.Flags().String("home", "", "home directory (default $QUORATE_HOME, or ~/.quorate)")
}
