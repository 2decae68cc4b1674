package main

import (
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node"
)

func recoverCommand() *cobra.Command {
	var o node.RecoverOptions
	var out string
	var force bool
	cmd := &cobra.Command{
		Use: "recover MEMBER.json...", Short: "Make a successor genesis for a network that has lost its quorum", Args: takes(1, math.MaxInt),
		Long: `Make a successor genesis, under which the members named go on from the end of this node's chain,
with its history and accounts. Run it on a stopped survivor, the one with the most blocks, or on
a node that has just been restored. It changes nothing in the home.

Each member then starts with --genesis and the new file, and each client replaces its genesis.json.
A survivor that holds more than the file keeps refuses it. What only the lost machines knew is lost.`,
		Example: "  quorate recover --home acme --out successor.json acme/member.json bolt/member.json echo/member.json fern/member.json",
	}
	addClientFlags(cmd)
	cmd.Flags().StringVar(&out, "out", "successor.json", "the `FILE` to write")
	cmd.Flags().StringVar(&o.Protocol, "protocol", "", "the successor's protocol (default the old network's)")
	cmd.Flags().BoolVar(&force, "force", false, "go on although the old network still has a quorum")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		o.Home, o.Cards = string(homeOf(cmd)), args
		data, err := node.Recover(o)
		if err != nil {
			return err
		}
		g, err := membership.ParseGenesis(data)
		if err != nil {
			return err
		}
		if !force && stillCommits(cmd) {
			return errors.New("the network still commits, and a successor would split it in two; replace members with quorate member add and remove, or pass --force")
		}
		if err := writeGenesis(out, g); err != nil {
			return err
		}
		warnOfWeakness(cmd, nil, &g.Roster)
		return showSuccessor(cmd, out, g)
	}
	return cmd
}

// stillCommits asks for a block. Under GeoBFT a region answers reads although another is lost.
func stillCommits(cmd *cobra.Command) bool {
	shortenTimeout(cmd)
	return testRead(cmd) == nil
}

func showSuccessor(cmd *cobra.Command, path string, g *membership.Genesis) error {
	old := g.Predecessor
	lastKept := old.EndHeight() - 1
	return show(cmd, struct {
		Network     string `json:"network"`
		Predecessor string `json:"predecessor"`
		Height      uint64 `json:"height"`
		Members     int    `json:"members"`
	}{g.ID().String(), old.Genesis.ID().String(), lastKept, len(g.Members)}, func(w io.Writer) {
		fmt.Fprintf(w, "Wrote %s. Network id: %s\n", path, g.ID())
		fmt.Fprintf(w, "It keeps the blocks of network %s up to %d, and %s.\n", old.Genesis.ID().Short(), lastKept, plural(len(g.Accounts), "account"))
		fmt.Fprintf(w, "Start each member with --genesis %s, this one too, and copy the file over each client's genesis.json.\n", shellWord(path))
	})
}
