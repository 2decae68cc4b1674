package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"runtime/debug"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/internal/textfile"
	"github.com/quorate-net/quorate/lab/bench"
	"github.com/quorate-net/quorate/ledger/kv"
)

const maxCallers = 1 << 16

type benchFlags struct {
	bench.Options
	file                               string
	records                            int
	signEach, writesOnly, http, limits bool
}

func benchCommand() *cobra.Command {
	var f benchFlags
	cmd := &cobra.Command{
		Use: "bench", Short: "Measure a network's throughput and latency", Args: takes(0, 0),
		Long: `Measure a network's throughput and latency. It times lone writes, loads the
records, warms up, and then counts the results whose receipts it has verified.

The default workload has 500,000 records of 32 bytes, 90% writes and Zipf 0.9.
The records stay in the ledger, so use a testnet.`,
		Example: "  quorate bench --ops-per-txn 100 --duration 30s\n  quorate bench --workload workloada --rate 5000",
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	addClientFlags(cmd)
	flags := cmd.Flags()
	flags.DurationVar(&f.Duration, "duration", 10*time.Second, "how long to measure; without it, a workload file's operationcount ends the run")
	flags.DurationVar(&f.WarmUp, "warm-up", 0, "how long to apply load first (default a fifth of the duration, up to 5s)")
	flags.StringVar(&f.file, "workload", "", "a YCSB workload `FILE`")
	flags.IntVar(&f.records, "records", 0, "the number of records (default the workload's)")
	flags.BoolVar(&f.writesOnly, "writes-only", false, "make every operation an update")
	flags.IntVar(&f.OpsPerTxn, "ops-per-txn", 1, "operations in each transaction")
	flags.IntVar(&f.Callers, "callers", 0, "transactions in flight (default enough to fill the network)")
	flags.IntVar(&f.Rate, "rate", 0, "offer this many operations a second, whether or not earlier ones have finished")
	flags.BoolVar(&f.signEach, "sign-each", false, "sign each transaction on its own, without packing")
	flags.BoolVar(&f.http, "http", false, "send single PUTs to the HTTP API of the node or gateway that runs from --home, from 256 connections")
	flags.BoolVar(&f.limits, "limits", false, "first measure this machine's ceilings, and give the result as a share of each")
	cmd.MarkFlagsMutuallyExclusive("http", "sign-each")
	cmd.MarkFlagsMutuallyExclusive("http", "ops-per-txn")
	cmd.AddCommand(limitsCommand())
	return cmd
}

// complete checks the flags, and fills in those that were left out.
func (f *benchFlags) complete(cmd *cobra.Command) (err error) {
	f.Workload = bench.Papers()
	if f.file != "" {
		f.Workload, err = textfile.Load(f.file, bench.ParseWorkload)
		if err != nil {
			return err
		}
	}
	switch most := kv.MaxOps / f.Workload.Fields; {
	case f.Duration <= 0 || f.WarmUp < 0 || f.Rate < 0:
		return errors.New("--duration, --warm-up and --rate must be positive")
	case f.OpsPerTxn < 1 || f.OpsPerTxn > most:
		return fmt.Errorf("--ops-per-txn must be from 1 to %d", most)
	case f.Callers < 0 || f.Callers > maxCallers || f.records < 0 || f.records > bench.MaxRecords:
		return fmt.Errorf("--callers must be from 1 to %d, and --records from 1 to %d", maxCallers, bench.MaxRecords)
	}
	f.Workload.Records = cmp.Or(f.records, f.Workload.Records)
	if f.writesOnly {
		f.Workload.WritesOnly()
	}
	if !cmd.Flags().Changed("warm-up") {
		f.WarmUp = min(f.Duration/5, 5*time.Second)
	}
	if !cmd.Flags().Changed("duration") && f.Workload.Operations > 0 {
		f.Duration = 0
	}
	if f.http {
		f.HTTP, f.Callers = homeOf(cmd), cmp.Or(f.Callers, 256)
	} else if f.signEach {
		f.Callers = cmp.Or(f.Callers, max(1024/f.OpsPerTxn, 32))
	}
	f.Callers = cmp.Or(f.Callers, min(max(12800/f.OpsPerTxn/f.Workload.Fields, 4), 8000))
	return nil
}

func (f *benchFlags) run(cmd *cobra.Command) error {
	if err := f.complete(cmd); err != nil {
		return err
	}
	debug.SetGCPercent(400) // the load shares its cores with the nodes
	var options []client.Option
	if f.signEach {
		options = append(options, client.WithoutPacking())
	}
	if f.Rate > 0 {
		options = append(options, client.WithoutWaiting())
	}
	s, err := connect(cmd, options...)
	if err != nil {
		return err
	}
	defer s.Close()
	var ceilings *bench.Ceilings
	if f.limits {
		ceilings, err = s.ceilings()
		if err != nil {
			return err
		}
	}
	f.Progress = func(line string) { showProgress(cmd, line) }
	r, err := bench.Run(cmd.Context(), s.Client, f.Options)
	showProgress(cmd, "")
	if err != nil {
		return err
	}
	r.Limits = ceilings
	err = show(cmd, r, func(w io.Writer) { f.describe(w, r) })
	if r.Errors > 0 {
		err = errors.Join(err, fmt.Errorf("%s failed; the first: %s", plural(r.Errors, "transaction"), r.FirstError))
	}
	return err
}

func (s *session) ceilings() (*bench.Ceilings, error) {
	ctx, cancel := s.call()
	defer cancel()
	status, err := s.Status(ctx)
	if err != nil {
		return nil, err
	}
	return bench.Limits(string(homeOf(s.cmd)), 1+len(status.Peers))
}

func showProgress(cmd *cobra.Command, line string) {
	if isTerminal(cmd.ErrOrStderr()) {
		fmt.Fprint(cmd.ErrOrStderr(), "\r\033[K"+line)
	}
}

func (f *benchFlags) describe(w io.Writer, r bench.Result) {
	load := "from " + plural(f.Callers, "caller")
	if f.Rate > 0 {
		load = fmt.Sprintf("of %d offered", f.Rate)
	}
	fmt.Fprintf(w, "throughput\t%.0f operations/s %s, at %d per transaction\n", r.OpsPerSec, load, f.OpsPerTxn)
	if c := r.Limits; c != nil {
		fmt.Fprintf(w, "ceilings\t%.0f%% of storage (%.0f/s), %.0f%% of signatures (%.0f/s)\n",
			100*r.OpsPerSec/c.Storage, c.Storage, 100*r.OpsPerSec/c.Signature, c.Signature)
	}
	fmt.Fprintf(w, "latency\tmedian %.1f ms, p90 %.1f, p99 %.1f, p99.9 %.1f\n", r.P50, r.P90, r.P99, r.P999)
	fmt.Fprintf(w, "longest pause\t%.0f ms\nlone write\tmedian %.1f ms\n", r.LongestPause, r.LoneP50)
	fmt.Fprintf(w, "refused\t%d\nerrors\t%d\n", r.Refused, r.Errors)
}

func limitsCommand() *cobra.Command {
	var dir string
	var nodes uint16
	cmd := &cobra.Command{
		Use: "limits", Short: "Measure this machine's signature and storage ceilings", Args: takes(0, 0), Example: "  quorate bench limits",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if nodes == 0 {
				return errors.New("--nodes must be at least 1")
			}
			c, err := bench.Limits(dir, int(nodes))
			if err != nil {
				return err
			}
			return show(cmd, c, func(w io.Writer) {
				fmt.Fprintf(w, "sign\t%.1f µs\nverify\t%.1f µs, or %.1f µs in a batch\n", c.Sign, c.Verify, c.BatchVerify)
				fmt.Fprintf(w, "goleveldb put\t%.1f µs\nfsync\t%.0f µs\n", c.Put, c.Fsync)
				fmt.Fprintf(w, "signature ceiling\t%.0f writes/s for %s on %s\n", c.Signature, plural(c.Nodes, "node"), plural(c.Cores, "core"))
				fmt.Fprintf(w, "storage ceiling\t%.0f writes/s\n", c.Storage)
			})
		},
	}
	addJSONFlag(cmd)
	cmd.Flags().StringVar(&dir, "dir", ".", "a directory on the disk to measure")
	cmd.Flags().Uint16Var(&nodes, "nodes", 4, "the nodes that share this machine")
	return cmd
}
