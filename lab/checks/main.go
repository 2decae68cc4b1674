package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"time"
)

type options struct {
	// scope is all that gets probes, whatever the filters, so that builds are cached.
	scope, filters []string
	// tests has patterns of the packages whose tests may run.
	tests   []string
	limit   time.Duration
	verbose bool
}

var errSurvivors = errors.New("give each survivor a test, or delete it if it guards nothing")

func main() {
	o := options{scope: scope}
	tests := flag.String("tests", "./...", "the `packages` whose tests may run, with commas between")
	flag.DurationVar(&o.limit, "limit", 3*time.Second, "leave out tests that take longer; 0 leaves out none")
	flag.BoolVar(&o.verbose, "v", false, "also print the test that notices each check, and the tests left out")
	flag.Parse()
	o.tests = strings.Split(*tests, ",")
	o.filters = flag.Args()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, o, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "checks:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, out io.Writer) error {
	root, err := moduleRoot(ctx)
	if err != nil {
		return err
	}
	all, err := loadChecks(ctx, root, o.scope)
	if err != nil {
		return err
	}
	chosen, err := filter(all, o.filters)
	if err != nil {
		return err
	}
	scratch, err := os.MkdirTemp("", "checks")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	overlay, err := writeOverlay(root, scratch, all)
	if err != nil {
		return err
	}
	suites, err := loadSuites(ctx, root, o.tests, chosen)
	if err != nil {
		return err
	}
	t := trial{options: o, overlay: overlay, scratch: scratch, out: out}
	survivors := chosen
	for _, s := range suites {
		survivors, err = t.survivors(ctx, s, survivors)
		if err != nil {
			return err
		}
	}
	return report(out, o.scope, chosen, survivors)
}

// filter returns the checks in the places, or all if there are none.
func filter(checks []check, places []string) ([]check, error) {
	if len(places) == 0 {
		return checks, nil
	}
	for _, place := range places {
		if len(checksIn(checks, place)) == 0 {
			return nil, fmt.Errorf("%s has no checks; name a directory or file of scope.go, from the module's root", place)
		}
	}
	return checksIn(checks, places...), nil
}

func checksIn(checks []check, places ...string) []check {
	return slices.DeleteFunc(slices.Clone(checks), func(c check) bool { return !within(c.file, places) })
}

// trial is what all suites are tried with.
type trial struct {
	options
	overlay, scratch string
	out              io.Writer
}

// survivors returns the checks whose loss no test of the suite notices.
func (t trial) survivors(ctx context.Context, s *suite, checks []check) (left []check, err error) {
	if !slices.ContainsFunc(checks, s.links) {
		return checks, nil
	}
	err = s.build(ctx, t.overlay, t.scratch)
	if err != nil {
		return nil, err
	}
	err = s.profile(ctx, t.limit, t.scratch)
	if err != nil {
		return nil, err
	}
	if t.verbose && len(s.slow) > 0 {
		fmt.Fprintf(t.out, "too slow in %s: %s\n", s.relative(), strings.Join(s.slow, ", "))
	}
	for _, c := range checks {
		name, err := s.noticing(ctx, c)
		if err != nil {
			return nil, err
		}
		if name == "" {
			left = append(left, c)
		} else if t.verbose {
			fmt.Fprintf(t.out, "noticed by %s of %s: %s\n", name, s.relative(), c)
		}
	}
	return left, nil
}

func report(out io.Writer, places []string, tried, survivors []check) error {
	for _, c := range survivors {
		fmt.Fprintln(out, c)
	}
	for _, place := range places {
		if n := len(checksIn(tried, place)); n > 0 {
			fmt.Fprintf(out, "%s: %d tried, %d survive\n", place, n, len(checksIn(survivors, place)))
		}
	}
	fmt.Fprintf(out, "in all: %d tried, %d survive\n", len(tried), len(survivors))
	if len(survivors) > 0 {
		return errSurvivors
	}
	return nil
}
