package main

import (
	"cmp"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/membership"
)

func memberCommand() *cobra.Command {
	remove := proposing(&cobra.Command{
		Use: "remove NAME", Short: "Propose or approve removing a member", Args: takes(1, 1), Example: "  quorate member remove dune --home acme",
	}, func(args []string) (membership.Change, error) {
		return membership.Change{Kind: membership.RemoveMember, Name: args[0]}, membership.CheckName("name", args[0])
	})
	region := proposing(&cobra.Command{
		Use: "region NAME REGION", Short: "Propose or approve moving a member to a region", Args: takes(2, 2),
		Example: "  quorate member region dune belgium --home acme",
	}, func(args []string) (membership.Change, error) {
		err := cmp.Or(membership.CheckName("name", args[0]), membership.CheckName("region", args[1]))
		return membership.Change{Kind: membership.SetRegion, Name: args[0], Value: args[1]}, err
	})
	rotate := proposing(&cobra.Command{
		Use: "rotate MEMBER.json", Short: "Propose or approve the keys from member new-keys", Args: takes(1, 1),
		Example: "  quorate member rotate dune/member.next.json --home acme",
	}, func(args []string) (membership.Change, error) {
		card, err := home.ReadCard(args[0])
		return membership.Change{Kind: membership.RotateKeys, Member: card.Member}, err
	})
	return parent("member", "List, add and remove validators and observers", "  quorate member add echo/member.json --home acme",
		memberListCommand(), memberAddCommand(), remove, region, newKeysCommand(), rotate)
}

func memberAddCommand() *cobra.Command {
	var observer bool
	cmd := &cobra.Command{
		Use: "add MEMBER.json", Short: "Propose or approve a new member", Args: takes(1, 1),
		Long:    "Propose or approve a new member. It enters as an observer, and becomes a validator by itself once it has caught up.",
		Example: "  quorate member add echo/member.json --home acme",
	}
	cmd.Flags().BoolVar(&observer, "observer", false, "it never votes")
	return proposing(cmd, func(args []string) (membership.Change, error) {
		card, err := home.ReadCard(args[0])
		if observer {
			card.Role = membership.Observer
		} else if card.Role != membership.Observer {
			card.Role = membership.Joining
		}
		return membership.Change{Kind: membership.AddMember, Member: card.Member}, err
	})
}

func memberListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the members", Args: takes(0, 0), Example: "  quorate member list"}
	return connected(cmd, func(s *session, _ []string) error {
		o, _, err := s.overview()
		if err != nil {
			return err
		}
		warnOfWeakness(cmd, &o.Roster, &o.Roster)
		return show(cmd, o.Roster.Listing(o.Epoch), func(w io.Writer) { printMembers(w, o.Roster.Members) })
	})
}

func printMembers(w io.Writer, members []membership.Member) {
	fmt.Fprintln(w, "NAME\tROLE\tREGION\tPEER")
	for _, m := range members {
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", m.Name, m.Role, m.Region, m.PeerID)
	}
}

func newKeysCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "new-keys", Short: "Make this node's next validator and account keys", Args: takes(0, 0),
		Long:    "Make this node's next validator and account keys. The running node takes them up once member rotate has passed.",
		Example: "  quorate member new-keys --home dune",
		RunE: func(cmd *cobra.Command, _ []string) error {
			dir := homeOf(cmd)
			card, err := dir.NewKeys()
			if err != nil {
				return err
			}
			return show(cmd, card, func(w io.Writer) {
				fmt.Fprintf(w, "Hand %s to the validators, who pass it to quorate member rotate.\n", dir.Path(home.NextCardFile))
			})
		},
	}
	addHomeFlag(cmd)
	addJSONFlag(cmd)
	return cmd
}
