package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/quorate-net/quorate/lab/checks/probe"
)

// suite is the tests of one package.
type suite struct {
	listed
	// linked has the packages in its binary.
	linked []string
	binary string
	// tests are those that count, the quickest first, and slow the others' names.
	tests []test
	slow  []string
}

// test is what a clean run showed of one test function.
type test struct {
	name    string
	took    time.Duration
	reached []string
}

// loadSuites returns the packages with tests. Those that hold checks come first,
// and then those that link less, since their tests are nearer to the code.
func loadSuites(ctx context.Context, root string, patterns []string, checks []check) ([]*suite, error) {
	packages, err := list(ctx, root, append([]string{"-deps", "./..."}, patterns...)...)
	if err != nil {
		return nil, err
	}
	deps := map[string][]string{}
	for _, p := range packages {
		deps[p.ImportPath] = p.Deps
	}
	var own, others []*suite
	for _, p := range packages {
		hasTests := len(p.TestGoFiles)+len(p.XTestGoFiles) > 0
		unused := within(p.relative(), unusedTests) && !slices.Contains(patterns, "./"+p.relative())
		if !hasTests || unused || p.relative() == p.ImportPath || !within(p.relative(), patterns) {
			continue
		}
		s := &suite{listed: p}
		for _, imported := range slices.Concat([]string{p.ImportPath}, p.TestImports, p.XTestImports) {
			s.linked = slices.Concat(s.linked, []string{imported}, deps[imported])
		}
		if slices.ContainsFunc(checks, func(c check) bool { return path.Dir(c.file) == p.relative() }) {
			own = append(own, s)
		} else {
			others = append(others, s)
		}
	}
	slices.SortStableFunc(others, func(a, b *suite) int { return cmp.Compare(len(a.Deps), len(b.Deps)) })
	return append(own, others...), nil
}

func (s *suite) links(c check) bool {
	return slices.Contains(s.linked, path.Join(module, path.Dir(c.file)))
}

func (s *suite) build(ctx context.Context, overlay, scratch string) error {
	s.binary = filepath.Join(scratch, "suite.test")
	// Without symbols it links in half the time.
	_, err := goCommand(ctx, s.Dir, "test", "-c", "-vet=off", "-ldflags=-s -w", "-overlay", overlay, "-o", s.binary, ".")
	return err
}

// profile runs each test with all checks in force.
func (s *suite) profile(ctx context.Context, limit time.Duration, scratch string) error {
	names, err := s.run(ctx, 0, "", "-test.list=^(Test|Fuzz)")
	if err != nil {
		return fmt.Errorf("listing the tests of %s: %w\n%s", s.relative(), err, names)
	}
	reachedFile := filepath.Join(scratch, "reached")
	for _, name := range strings.Fields(names) {
		err := os.WriteFile(reachedFile, nil, 0o600)
		if err != nil {
			return err
		}
		began := time.Now()
		out, err := s.run(ctx, limit, probe.ReachedEnv+"="+reachedFile, "-test.run=^"+name+"$")
		if errors.Is(err, context.DeadlineExceeded) {
			s.slow = append(s.slow, name)
			continue
		}
		if err != nil {
			return fmt.Errorf("%s of %s fails with no check disabled: %w\n%s", name, s.relative(), err, out)
		}
		took := time.Since(began)
		reached, err := os.ReadFile(reachedFile)
		if err != nil {
			return err
		}
		s.tests = append(s.tests, test{name, took, strings.Fields(string(reached))})
	}
	slices.SortFunc(s.tests, func(a, b test) int { return cmp.Compare(a.took, b.took) })
	return nil
}

// noticing returns the first test that fails without the check, or "".
func (s *suite) noticing(ctx context.Context, c check) (string, error) {
	for _, t := range s.tests {
		if !slices.Contains(t.reached, c.id()) {
			continue
		}
		// So generous that a busy machine is not taken for a hang.
		hung := 5*time.Second + 10*t.took
		_, err := s.run(ctx, hung, probe.DisabledEnv+"="+c.id(), "-test.run=^"+t.name+"$")
		var exit *exec.ExitError
		if errors.As(err, &exit) || errors.Is(err, context.DeadlineExceeded) {
			return t.name, nil
		}
		if err != nil {
			return "", err
		}
	}
	return "", nil
}

// run runs the binary with one more variable in its environment. A limit of zero is none.
func (s *suite) run(ctx context.Context, limit time.Duration, variable, flag string) (string, error) {
	if limit > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, limit)
		defer cancel()
	}
	cmd := exec.CommandContext(ctx, s.binary, "-test.short", "-test.failfast", flag)
	cmd.Dir = s.Dir
	// A test that is killed leaves its files, so they go beside the binary.
	cmd.Env = append(os.Environ(), "TMPDIR="+filepath.Dir(s.binary), variable)
	cmd.WaitDelay = time.Second
	out, err := cmd.CombinedOutput()
	return string(out), cmp.Or(ctx.Err(), err)
}
