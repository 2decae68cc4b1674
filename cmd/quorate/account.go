package main

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/membership"
)

func accountCommand() *cobra.Command {
	remove := proposing(&cobra.Command{
		Use: "remove NAME", Short: "Propose or approve removing an account", Args: takes(1, 1), Example: "  quorate account remove shop --home acme",
	}, func(args []string) (membership.Change, error) {
		return membership.Change{Kind: membership.RemoveAccount, Name: args[0]}, membership.CheckName("name", args[0])
	})
	return parent("account", "Give applications keys and rights of their own", `  quorate account init --home shop --name shop --genesis genesis.json --peer /ip4/192.0.2.1/tcp/7400/p2p/12D3KooW...
  quorate account add shop/account.json --write orders/ --read prices/ --home acme`,
		accountInitCommand(), accountAddCommand(), accountListCommand(), remove)
}

func accountInitCommand() *cobra.Command {
	var name, region, genesisPath string
	var peers []string
	cmd := &cobra.Command{
		Use: "init --name NAME --genesis FILE --peer MULTIADDR", Short: "Make a client's home, with a fresh key", Args: takes(0, 0),
		Example: "  quorate account init --home shop --name shop --genesis genesis.json --peer /ip4/192.0.2.1/tcp/7400/p2p/12D3KooW...",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if name == "" || genesisPath == "" || len(peers) == 0 {
				return errors.New("give --name, --genesis and the address of one node with --peer")
			}
			genesis, err := membership.ReadGenesis(genesisPath)
			if err != nil {
				return err
			}
			dir := homeOf(cmd)
			card, err := dir.CreateClient(name, region, peers)
			if err == nil {
				err = dir.SetGenesisOnce(genesis)
			}
			if err != nil {
				return err
			}
			warnOfTestnet(cmd, dir)
			return show(cmd, card, func(w io.Writer) {
				fmt.Fprintf(w, "Made %s in %s. Hand %s to the validators, who pass it to quorate account add.\n", name, dir, dir.Path(home.AccountFile))
			})
		},
	}
	addOwnHomeFlag(cmd)
	addJSONFlag(cmd)
	cmd.Flags().StringVar(&name, "name", "", "the account's name")
	cmd.Flags().StringVar(&region, "region", "", "the region whose validators it talks to under geobft (default that of the first --peer)")
	cmd.Flags().StringVar(&genesisPath, "genesis", "", "the network's genesis `FILE`")
	cmd.Flags().StringArrayVar(&peers, "peer", nil, "`MULTIADDR` of any node (repeatable)")
	return cmd
}

func accountAddCommand() *cobra.Command {
	var a membership.Account
	cmd := &cobra.Command{
		Use: "add ACCOUNT.json", Short: "Propose or approve an account and its rights", Args: takes(1, 1),
		Long:    "Propose or approve an account and its rights. It replaces an account of the same name, which is how to change rights or a key.",
		Example: "  quorate account add shop/account.json --write orders/ --read prices/ --rate 500 --home acme",
	}
	cmd.Flags().StringArrayVar(&a.Read, "read", nil, "it may read keys with this `PREFIX`; \"\" means all (repeatable)")
	cmd.Flags().StringArrayVar(&a.Write, "write", nil, "it may read and write keys with this `PREFIX` (repeatable)")
	cmd.Flags().IntVar(&a.Rate, "rate", 0, "most transactions a second (default no limit)")
	return proposing(cmd, func(args []string) (membership.Change, error) {
		if len(a.Read)+len(a.Write) == 0 {
			return membership.Change{}, errors.New(`give the account a right with --read or --write; the prefix "" means all keys`)
		}
		card, err := textfile.Load(args[0], membership.ParseAccountCard)
		if err != nil {
			return membership.Change{}, err
		}
		// The order of the flags must not make it another proposal.
		tidy := func(prefixes []string) []string { return slices.Compact(slices.Sorted(slices.Values(prefixes))) }
		a.Name, a.Key = card.Name, card.Key
		a.Read, a.Write = tidy(a.Read), tidy(a.Write)
		return membership.Change{Kind: membership.SetAccount, Account: a}, a.Validate()
	})
}

func accountListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the accounts, besides the members' own", Args: takes(0, 0), Example: "  quorate account list"}
	return connected(cmd, func(s *session, _ []string) error {
		o, _, err := s.overview()
		if err != nil {
			return err
		}
		return show(cmd, struct {
			Accounts []membership.Account `json:"accounts"`
		}{o.Roster.ClientAccounts()}, func(w io.Writer) {
			fmt.Fprintln(w, "NAME\tREAD\tWRITE\tRATE\tKEY")
			for _, a := range o.Roster.ClientAccounts() {
				rate := "no limit"
				if a.Rate > 0 {
					rate = fmt.Sprintf("%d/s", a.Rate)
				}
				fmt.Fprintf(w, "%s\t%q\t%q\t%s\t%s\n", a.Name, a.Read, a.Write, rate, a.Key)
			}
		})
	})
}
