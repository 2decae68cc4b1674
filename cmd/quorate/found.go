package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/membership"
)

func initCommand() *cobra.Command {
	var name, region string
	cfg := home.DefaultConfig()
	cmd := &cobra.Command{
		Use: "init --name NAME", Short: "Make a node's home, with fresh keys", Args: takes(0, 0),
		Example: "  quorate init --home acme --name acme --listen /ip4/0.0.0.0/tcp/7400 --api 127.0.0.1:7480",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if name == "" {
				return errors.New("give the node a name, as in --name acme")
			}
			dir := homeOf(cmd)
			card, err := dir.CreateNode(name, region, cfg)
			if err != nil {
				return err
			}
			return show(cmd, card, func(w io.Writer) {
				fmt.Fprintf(w, "Made %s in %s. Hand %s to the other members.\n", name, dir, dir.Path(home.CardFile))
				warnOfTestnet(cmd, dir)
				fmt.Fprintln(w, "They can pass one of these to --peer:")
				for _, addr := range card.Addrs {
					fmt.Fprintln(w, " ", addr)
				}
			})
		},
	}
	addOwnHomeFlag(cmd)
	addJSONFlag(cmd)
	cmd.Flags().StringVar(&name, "name", "", "the member's name")
	cmd.Flags().StringVar(&region, "region", membership.DefaultRegion, "the member's region")
	cmd.Flags().StringArrayVar(&cfg.Listen, "listen", cfg.Listen, "`MULTIADDR` for other nodes and clients (repeatable)")
	cmd.Flags().StringArrayVar(&cfg.Announce, "announce", nil, "`MULTIADDR` to tell others instead, as behind NAT (repeatable)")
	cmd.Flags().BoolVar(&cfg.MDNS, "mdns", false, "look for peers on the local network")
	cmd.Flags().Uint64Var(&cfg.Retain, "retain-blocks", 0, "prune all but this many blocks (default keep all)")
	cmd.Flags().StringVar(&cfg.API, "api", cfg.API, "`HOST:PORT` of the HTTP API")
	return cmd
}

// warnOfTestnet is for a home that was made by default, where other commands default to another.
func warnOfTestnet(cmd *cobra.Command, made home.Dir) {
	if other := home.Default(); !cmd.Flags().Changed("home") && other != made {
		warn(cmd, fmt.Sprintf("in this directory, other commands use %s unless you pass --home %s or set QUORATE_HOME", other, made))
	}
}

func genesisCommand() *cobra.Command {
	var out string
	var rulesVersion int
	g := new(membership.Genesis)
	cmd := &cobra.Command{
		Use: "genesis MEMBER.json...", Short: "Found a network from its members' cards", Args: takes(1, math.MaxInt),
		Long: `Found a network from its members' cards. The first is the first primary.

The same cards and flags, in the same order, give the same network id, so each member can
make the genesis itself and compare.`,
		Example: "  quorate genesis --out genesis.json acme/member.json bolt/member.json cora/member.json dune/member.json",
		RunE: func(cmd *cobra.Command, args []string) error {
			rules, err := membership.FindRules(rulesVersion)
			if err != nil {
				return fmt.Errorf("--rules: %w", err)
			}
			g.StartOn(rules)
			for _, path := range args {
				card, err := home.ReadCard(path)
				if err != nil {
					return err
				}
				g.Members = append(g.Members, card.Member)
			}
			if err := writeGenesis(out, g); err != nil {
				return err
			}
			warnOfWeakness(cmd, nil, &g.Roster)
			return show(cmd, struct {
				Network string `json:"network"`
				Members int    `json:"members"`
			}{g.ID().String(), len(g.Members)}, func(w io.Writer) {
				fmt.Fprintf(w, "Wrote %s. Network id: %s\n", out, g.ID())
				for _, cluster := range g.Clusters() {
					where := ""
					if len(g.Clusters()) > 1 {
						where = " in " + g.Voters()[cluster[0]].Region
					}
					fmt.Fprintf(w, "Of the %s%s, %d may fail.\n", plural(len(cluster), "validator"), where, cluster.F())
				}
			})
		},
	}
	addJSONFlag(cmd)
	cmd.Flags().StringVar(&out, "out", home.GenesisFile, "the `FILE` to write")
	cmd.Flags().StringVar(&g.Protocol, "protocol", protocols.Default, "one of "+protocols.Names())
	addOrderingFlags(cmd, &g.Instances, &g.AggregateShares)
	cmd.Flags().IntVar(&rulesVersion, "rules", membership.NewestRules().Version, "the execution rules to start on; older ones let founders run an older release")
	cmd.Flags().StringVar(&g.Name, "name", "quorate", "the network's name; change it to found a new network with the same keys")
	cmd.Flags().StringVar(&g.Application, "application", kv.Name, "the application that the nodes run")
	return cmd
}

func addOrderingFlags(cmd *cobra.Command, instances *int, aggregate *bool) {
	cmd.Flags().BoolVar(aggregate, "aggregate-shares", false, "under geobft, send constant-size BLS certificates between regions")
	cmd.Flags().IntVar(instances, "instances", 0, "concurrent instances under rcc and pvp (default one for each validator)")
}

// writeGenesis never replaces another file, which may be a network's only genesis.
func writeGenesis(path string, g *membership.Genesis) error {
	if _, err := protocols.Find(g.Protocol); err != nil {
		return err
	}
	if err := g.Validate(); err != nil {
		return err
	}
	if info, err := os.Stat(path); err == nil && info.Size() > 0 {
		if old, err := membership.ReadGenesis(path); err != nil || old.ID() != g.ID() {
			return fmt.Errorf("%s exists, with other content; remove it or pass another --out", path)
		}
	}
	return home.WriteGenesis(path, g)
}
