// Command quorate-etcd serves etcd's v3 gRPC API from a Quorate network.
//
// It is a program of its own, as etcd's API cannot be linked with the pubsub that a node needs.
package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/quorate-net/quorate/api/etcdapi"
	"github.com/quorate-net/quorate/client"
	"github.com/quorate-net/quorate/client/monitor"
	"github.com/quorate-net/quorate/cmd/internal/service"
	"github.com/quorate-net/quorate/home"
	"github.com/quorate-net/quorate/internal/version"
	"github.com/quorate-net/quorate/ledger/kv"
	"github.com/quorate-net/quorate/ledger/kv/mvcc"
)

type flags struct {
	etcdapi.Options
	endpoint
	home, lock string
	peers      []string
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends the program at once.
	context.AfterFunc(ctx, stop)
	err := newCommand().ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "quorate-etcd:", err)
		os.Exit(1)
	}
}

func newCommand() *cobra.Command {
	var f flags
	cmd := &cobra.Command{
		Use: "quorate-etcd", Args: cobra.NoArgs, Version: version.Release, SilenceErrors: true, SilenceUsage: true,
		Long: `Serve etcd's v3 gRPC API beside an application, as the home's account and within its rights.
It checks every answer of the validators, and keeps no state, so a client can fail over between several.
Beyond loopback it needs --tls-cert, --tls-key and --client-ca.`,
		Example: "  quorate-etcd --home shop &\n  etcdctl put greeting hello",
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.run(cmd.Context()) },
	}
	set := cmd.Flags()
	set.StringVar(&f.home, "home", "", "home directory (default $QUORATE_HOME, ./.testnet/client if it exists, or ~/.quorate)")
	set.StringArrayVar(&f.peers, "peer", nil, "`MULTIADDR` of a node, besides those in the home (repeatable)")
	set.StringVar(&f.listen, "listen", "127.0.0.1:2379", "`HOST:PORT` to serve at")
	set.StringVar(&f.cert, "tls-cert", "", "a PEM certificate `FILE`, to serve over TLS")
	set.StringVar(&f.key, "tls-key", "", "the `FILE` with its private key")
	set.StringVar(&f.clientCA, "client-ca", "", "admit only clients whose certificates an authority in this PEM `FILE` has signed")
	set.StringArrayVar(&f.URLs, "advertise", nil, "a gateway's `URL` for the member list, with this one's first (repeatable; default that of --listen)")
	set.IntVar(&f.MaxTxnOps, "max-txn-ops", etcdapi.DefaultMaxTxnOps, "the most operations in a transaction")
	set.DurationVar(&f.ProgressInterval, "watch-progress-interval", etcdapi.DefaultProgressInterval, "how often a quiet watch that asks for it is told the revision")
	set.StringVar(&f.lock, "lock", "", "hold the lock of this `DIRECTORY`, by which a testnet finds the process")
	_ = set.MarkHidden("lock") // it has just been added
	return cmd
}

func (f *flags) run(ctx context.Context) error {
	if f.MaxTxnOps < 1 || f.MaxTxnOps > mvcc.MaxOps || f.ProgressInterval <= 0 {
		return fmt.Errorf("--max-txn-ops must be from 1 to %d, and --watch-progress-interval above zero", mvcc.MaxOps)
	}
	if f.lock != "" {
		lock, err := home.Dir(f.lock).Lock()
		if err != nil {
			return err
		}
		defer lock.Close()
	}
	dir := cmp.Or(home.Dir(f.home), home.Default())
	cfg, err := dir.Config()
	if err != nil {
		return err
	}
	log := service.Begin(ctx, os.Stderr)
	defer log.Close()
	service.SpendMemoryOnSpeed()
	f.Log, err = cfg.Logger(log)
	if err != nil {
		return err
	}
	return f.serve(ctx, dir)
}

func (f *flags) serve(ctx context.Context, dir home.Dir) error {
	listener, url, err := f.open(ctx, &f.Options)
	if err != nil {
		return err
	}
	defer listener.Close()
	if len(f.URLs) == 0 {
		f.URLs = []string{url}
	}
	backend, err := client.OpenBackend(ctx, string(dir), client.WithPeers(f.peers...))
	if err != nil {
		return err
	}
	defer backend.Close()
	if backend.Application() != kv.Name {
		return fmt.Errorf("the network runs the application %q, and etcd's API needs %q", backend.Application(), kv.Name)
	}
	health := monitor.Start(backend, f.Log)
	defer health.Stop()
	f.Log.Info("started", "endpoint", url)
	return etcdapi.New(backend, health, f.Options).Serve(ctx, listener)
}
