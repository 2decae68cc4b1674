package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node"
)

type recoverFlags struct {
	node.RecoverOptions
	out, check string
	force      bool
}

func recoverCommand() *cobra.Command {
	var f recoverFlags
	cmd := &cobra.Command{
		Use: "recover MEMBER.json...", Short: "Make a successor genesis for a network that has lost its quorum",
		Long: `Make a successor genesis, under which the members named go on from the end of this node's chain,
with its history and accounts. Run it on a stopped survivor, the one with the most blocks, or on
a node that has just been restored. It changes nothing in the home.

Each other survivor first runs it with --check, and refuses a file that would lose one of its blocks.
Then each member starts with --genesis and the new file, and each client replaces its genesis.json.
What only the lost machines knew is lost.`,
		Example: `  quorate recover --home acme --out successor.json acme/member.json bolt/member.json echo/member.json fern/member.json
  quorate recover --home bolt --check successor.json`,
	}
	addClientFlags(cmd)
	cmd.Flags().StringVar(&f.out, "out", "successor.json", "the `FILE` to write")
	cmd.Flags().StringVar(&f.check, "check", "", "write nothing, and say whether this node would accept the successor in `FILE`")
	cmd.Flags().StringVar(&f.Protocol, "protocol", "", "the successor's protocol (default the old network's)")
	cmd.Flags().StringArrayVar(&f.Promoted, "promote", nil, "make the observer `NAME` a validator (repeatable)")
	cmd.Flags().BoolVar(&f.force, "force", false, "go on although the old network still has a quorum")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		f.Home, f.Cards = string(homeOf(cmd)), args
		f.Warn = func(text string) { warn(cmd, text) }
		switch {
		case (len(args) == 0) == (f.check == ""):
			return errors.New("give either the new members' cards or --check FILE; see quorate recover --help")
		case f.check != "":
			return f.checkSuccessor(cmd)
		}
		return f.makeSuccessor(cmd)
	}
	return cmd
}

func (f *recoverFlags) makeSuccessor(cmd *cobra.Command) error {
	data, err := node.Recover(f.RecoverOptions)
	if err != nil {
		return err
	}
	g, err := membership.ParseGenesis(data)
	if err != nil {
		return err
	}
	if !f.force && stillCommits(cmd) {
		return errors.New("the network still commits, and a successor would split it in two; replace members with quorate member add and remove, or pass --force")
	}
	if err := writeGenesis(f.out, g); err != nil {
		return err
	}
	warnOfWeakness(cmd, nil, &g.Roster)
	advice := fmt.Sprintf("Wrote %s. Have each other survivor run quorate recover --check on it, before anyone starts with it.", f.out)
	return showSuccessor(cmd, g, advice)
}

func (f *recoverFlags) checkSuccessor(cmd *cobra.Command) error {
	data, err := textfile.Read(f.check)
	if err != nil {
		return err
	}
	g, err := membership.ParseGenesis(data)
	if err == nil {
		err = node.CheckSuccessor(f.RecoverOptions, data)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", f.check, err)
	}
	return showSuccessor(cmd, g, "It keeps all that this node holds.")
}

// stillCommits asks for a block. Under GeoBFT a region answers reads although another is lost.
func stillCommits(cmd *cobra.Command) bool {
	shortenTimeout(cmd)
	s, err := connect(cmd)
	if err != nil {
		warn(cmd, fmt.Sprintf("make sure that the old network has no quorum, as it could not be asked: %v", err))
		return false
	}
	defer s.Close()
	return s.testRead() == nil
}

func showSuccessor(cmd *cobra.Command, g *membership.Genesis, conclusion string) error {
	old := g.Predecessor
	lastKept := old.EndHeight() - 1
	return show(cmd, struct {
		Network     string                    `json:"network"`
		Predecessor string                    `json:"predecessor"`
		Height      uint64                    `json:"height"`
		Members     []membership.ListedMember `json:"members"`
	}{g.ID().String(), old.Genesis.ID().String(), lastKept, g.Listing(0).Members}, func(w io.Writer) {
		fmt.Fprintf(w, "Network id: %s\n", g.ID())
		fmt.Fprintf(w, "It keeps the blocks of network %s up to %d, and %s.\n", old.Genesis.ID().Short(), lastKept, plural(len(g.Accounts), "account"))
		if lastKept > old.CertifiedHeight {
			fmt.Fprintf(w, "Those after block %d were unconfirmed, and the last is of view %d.\n", old.CertifiedHeight, old.DecreedAt(lastKept).View)
		}
		printMembers(w, g.Members)
		fmt.Fprintln(w, conclusion)
	})
}
