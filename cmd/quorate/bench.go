package main

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/internal/bench"
	"github.com/quorate-net/quorate/ledger/kv"
)

func benchCommand() *cobra.Command {
	var o bench.Options
	var signEach bool
	cmd := &cobra.Command{
		Use: "bench", Short: "Measure a network's writes", Args: takes(0, 0),
		Long:    "Measure a network's writes. They go to keys under bench/ and stay in the ledger, so use a testnet.",
		Example: "  quorate bench --ops-per-txn 100 --duration 30s",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if o.Duration <= 0 || o.OpsPerTxn < 1 || o.OpsPerTxn > kv.MaxOps || o.Callers < 0 {
				return fmt.Errorf("--duration and --callers must be positive, and --ops-per-txn from 1 to %d", kv.MaxOps)
			}
			if o.Callers == 0 {
				o.Callers = min(max(6400/o.OpsPerTxn, 4), 2048)
			}
			var options []client.Option
			if signEach {
				options = append(options, client.WithoutPacking())
			}
			s, err := connect(cmd, options...)
			if err != nil {
				return err
			}
			defer s.Close()
			r, err := bench.Run(cmd.Context(), s.Client, o)
			if err != nil {
				return err
			}
			err = show(cmd, r, func(w io.Writer) {
				fmt.Fprintf(w, "throughput\t%.0f writes/s, at %d per transaction from %s\n", r.OpsPerSec, o.OpsPerTxn, plural(o.Callers, "caller"))
				fmt.Fprintf(w, "latency\tmedian %.1f ms, p99 %.1f ms\nlone write\tmedian %.1f ms\nerrors\t%d\n", r.P50, r.P99, r.LoneP50, r.Errors)
			})
			if r.Errors > 0 {
				err = errors.Join(err, fmt.Errorf("%s failed; the first: %s", plural(r.Errors, "transaction"), r.FirstError))
			}
			return err
		},
	}
	addClientFlags(cmd)
	cmd.Flags().DurationVar(&o.Duration, "duration", 10*time.Second, "how long to apply load")
	cmd.Flags().IntVar(&o.OpsPerTxn, "ops-per-txn", 1, "writes in each transaction")
	cmd.Flags().IntVar(&o.Callers, "callers", 0, "transactions in flight (default enough to fill the network)")
	cmd.Flags().BoolVar(&signEach, "sign-each", false, "sign each transaction on its own, without packing")
	return cmd
}
