package main

import (
	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/membership"
)

func protocolCommand() *cobra.Command {
	const example = "  quorate protocol set geobft --home acme"
	set := proposing(&cobra.Command{
		Use: "set PROTOCOL", Short: "Propose or approve switching to " + protocols.Names(), Args: takes(1, 1), Example: example,
	}, func(args []string) (membership.Change, error) {
		_, err := protocols.Find(args[0])
		return membership.Change{Kind: membership.SetProtocol, Value: args[0]}, err
	})
	return parent("protocol", "Switch a running network's protocol", example, set)
}
