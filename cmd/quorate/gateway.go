package main

import (
	"cmp"
	"slices"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/client/gateway"
	"github.com/quorate-net/quorate/cmd/internal/service"
	"github.com/quorate-net/quorate/home"
)

func gatewayCommand() *cobra.Command {
	var o gateway.Options
	cmd := &cobra.Command{
		Use: "gateway", Short: "Serve the HTTP data routes as an account", Args: takes(0, 0),
		Long: `Serve the HTTP data routes beside an application, as the home's account and within its rights.
The gateway checks every answer of the validators, and keeps no state, so several can serve one
account. Callers send the home's api.token. It listens on ` + home.GatewayAPI + ` by default.`,
		Example: "  quorate gateway --home shop --api 127.0.0.1:7481",
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			log := service.Begin(cmd.Context(), cmd.ErrOrStderr())
			defer log.Close()
			service.SpendMemoryOnSpeed()
			o.Home = homeOf(cmd)
			settings := overrides(cmd)
			if o.Home.IsNode() {
				settings["api"] = cmp.Or(settings["api"], home.GatewayAPI) // that of the file is the node's
			}
			o.Config, err = o.Home.ConfigWith(settings)
			if err != nil {
				return err
			}
			o.Log, err = o.Config.Logger(log)
			if err != nil {
				return err
			}
			g, err := gateway.Start(cmd.Context(), o)
			if err != nil {
				return err
			}
			return g.Run(cmd.Context())
		},
	}
	addHomeFlag(cmd)
	cmd.Flags().StringArrayVar(&o.Peers, "peer", nil, "`MULTIADDR` of a node, besides those in the home (repeatable)")
	addSettingFlags(cmd, func(name string) bool {
		return slices.Contains([]string{"api", "tls_cert", "tls_key", "pprof", "log_level", "log_format"}, name)
	})
	return cmd
}
