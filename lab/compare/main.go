// Command compare puts the same closed-loop loads on four Quorate nodes and on three etcd members,
// each through its own Go client and with its default settings. Run it from the repository's root:
//
//	go -C lab/compare run .
//
// It is a module of its own, so that the product does not depend on etcd's server.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"slices"
	"time"
)

type options struct {
	runs     int
	duration time.Duration
	keys     int
	protocol string
	loads    []load
	// withEtcd is false to measure Quorate alone.
	withEtcd bool
	// gateway sends Quorate's load through etcd's client and quorate-etcd.
	gateway bool
}

// cluster is a running system under test.
type cluster interface {
	put(ctx context.Context, keys []string, value []byte) error
	// get is a linearizable read. It fails if the key is missing.
	get(ctx context.Context, key string) error
	// servers returns the processes, with their data directories.
	servers() []server
	stop() error
}

type system struct {
	name string
	// source is the directory in which its programs are built, and pkg their pattern.
	source, pkg string
	start       func(ctx context.Context, program, dir string, o options) (cluster, error)
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	o, err := parseFlags()
	if err == nil {
		err = compare(ctx, o)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func parseFlags() (o options, err error) {
	flag.IntVar(&o.runs, "runs", 3, "how often to run each load; the median counts")
	flag.DurationVar(&o.duration, "duration", 5*time.Second, "the length of each run")
	flag.IntVar(&o.keys, "keys", 500_000, "how many keys to store first, and to choose from")
	flag.StringVar(&o.protocol, "protocol", "poe", "Quorate's protocol")
	flag.BoolVar(&o.withEtcd, "etcd", true, "measure etcd too")
	flag.BoolVar(&o.gateway, "gateway", false, "reach Quorate with etcd's client, through quorate-etcd")
	pattern := flag.String("loads", "", "run only the loads whose names match this `regexp`")
	flag.Parse()

	wanted, err := regexp.Compile(*pattern)
	if err != nil {
		return o, fmt.Errorf("-loads: %w", err)
	}
	o.loads = slices.DeleteFunc(slices.Clone(loads), func(l load) bool { return !wanted.MatchString(l.name) })
	switch {
	case flag.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q", flag.Arg(0))
	case len(o.loads) == 0:
		return o, fmt.Errorf("no load matches %q", *pattern)
	case o.runs < 1 || o.duration <= 0 || o.keys < putsPerTxn:
		return o, fmt.Errorf("-runs and -duration must be positive, and -keys at least %d", putsPerTxn)
	}
	return o, nil
}

func compare(ctx context.Context, o options) error {
	dir, err := os.MkdirTemp("", "quorate-compare-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	systems := []system{{name: "quorate", source: "../..", pkg: "./cmd/...", start: startQuorate}}
	if o.withEtcd {
		systems = append(systems, system{name: "etcd", source: ".", pkg: "./etcd", start: startEtcd})
	}
	for _, s := range systems {
		if err := build(ctx, s, dir); err != nil {
			return err
		}
	}
	// The systems take turns, so that a machine which drifts affects both alike.
	results := results{}
	for range o.runs {
		for _, s := range systems {
			for _, loads := range byCluster(o.loads) {
				if err := runOnce(ctx, s, dir, loads, o, results); err != nil {
					return fmt.Errorf("%s: %w", s.name, err)
				}
			}
		}
	}
	return results.print(os.Stdout, o.loads)
}

func build(ctx context.Context, s system, dir string) error {
	fmt.Fprintln(os.Stderr, "building", s.name)
	cmd := exec.CommandContext(ctx, "go", "build", "-o", dir, s.pkg)
	cmd.Dir, cmd.Stderr = s.source, os.Stderr
	return cmd.Run()
}

// byCluster gives the load of large values an empty cluster, so that all growth of the disk is its own.
func byCluster(loads []load) (groups [][]load) {
	large := slices.IndexFunc(loads, load.isLarge)
	if large <= 0 {
		return [][]load{loads}
	}
	return [][]load{loads[:large], loads[large:]}
}

// runOnce runs loads on one new cluster.
func runOnce(ctx context.Context, s system, dir string, loads []load, o options, into results) (err error) {
	data := filepath.Join(dir, "data")
	defer os.RemoveAll(data)
	c, err := s.start(ctx, filepath.Join(dir, s.name), data, o)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.stop()) }()

	if !loads[0].isLarge() {
		if err := storeKeys(ctx, c, o.keys); err != nil {
			return fmt.Errorf("storing the keys: %w", err)
		}
	}
	for _, l := range loads {
		m, err := l.measure(ctx, c, o)
		if err != nil {
			return fmt.Errorf("%s: %w", l.name, err)
		}
		fmt.Fprintf(os.Stderr, "%s, %s: %s\n", s.name, l.name, m)
		into.add(s.name, l.name, m)
	}
	return nil
}
