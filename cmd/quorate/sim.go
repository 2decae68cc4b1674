package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"maps"
	"runtime/debug"
	"slices"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/lab/sim"
)

const maxSimNodes = 64

func simCommand() *cobra.Command {
	var (
		o        sim.Options
		protocol string
		runs     int
		trace    bool
	)
	cmd := &cobra.Command{
		Use: "sim", Short: "Run the replica through simulated faults and attacks", Args: takes(0, 0),
		Long: `Run the production replica through simulated faults and attacks. A seed fixes the
cluster size, load, faults and schedule of one run. A failure prints the command
that replays it.`,
		Example: "  quorate sim --runs 1000\n  quorate sim --seed 42 --runs 1 --trace",
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			o.Protocol, err = protocols.Find(protocol)
			if err != nil {
				return err
			}
			if !cmd.Flags().Changed("runs") && (trace || cmd.Flags().Changed("seed")) {
				runs = 1
			}
			switch {
			case runs < 1 || o.Nodes < 0 || o.Nodes > maxSimNodes:
				return fmt.Errorf("--runs must be at least 1, and --nodes from 1 to %d", maxSimNodes)
			case trace && (runs > 1 || wantsJSON(cmd)):
				return errors.New("--trace is for a single run, without --json")
			}
			debug.SetGCPercent(400) // runs are small and make much garbage
			story := bufio.NewWriter(cmd.OutOrStdout())
			if trace {
				o.Trace = story
			}
			bar := newBar(cmd, "seeds", int64(runs))
			sum, err := sim.Campaign(cmd.Context(), o, runs, func(done int) { _ = bar.Set(done) })
			if err := errors.Join(err, bar.Close(), story.Flush()); err != nil {
				return err
			}
			return show(cmd, sum, func(w io.Writer) {
				fmt.Fprintf(w, "%s passed: %d blocks, %d accepted requests\ntrace digest %s\nrare paths:\n",
					plural(sum.Runs, "seed"), sum.Blocks, sum.Accepted, sum.Digest)
				for _, mark := range slices.Sorted(maps.Keys(sum.Marks)) {
					fmt.Fprintf(w, "  %s\t%d\n", mark, sum.Marks[mark])
				}
			})
		},
	}
	cmd.AddCommand(experimentsCommand())
	addJSONFlag(cmd)
	cmd.Flags().StringVar(&protocol, "protocol", protocols.Default, "one of "+protocols.Names())
	cmd.Flags().Uint64Var(&o.Seed, "seed", 1, "the first seed")
	cmd.Flags().IntVar(&runs, "runs", sim.CoverageRuns, "how many seeds to run; 1 if --seed is given")
	cmd.Flags().IntVar(&o.Nodes, "nodes", 0, "validators in each region (default the seed's choice)")
	cmd.Flags().BoolVar(&o.Membership, "membership", false, "change the members in every run, not just in some")
	cmd.Flags().BoolVar(&trace, "trace", false, "print every event")
	return cmd
}
