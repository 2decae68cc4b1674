// Package e2e tests the built program as its users run it: real processes,
// files and sockets.
package e2e

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/quorate-net/quorate/membership/fixture"
)

// programEnv passes the build on to a test that runs again in a namespace.
const programEnv = "TEST_QUORATE_PROGRAM"

func program() string { return os.Getenv(programEnv) }

func TestMain(m *testing.M) {
	if program() == "" {
		dir, err := os.MkdirTemp("", "quorate-e2e-")
		if err == nil {
			defer os.RemoveAll(dir)
			err = errors.Join(build(dir, "../cmd/quorate"), os.Setenv(programEnv, filepath.Join(dir, "quorate")))
		}
		if err != nil {
			panic(err)
		}
	}
	m.Run()
}

func build(dir string, packages ...string) error {
	if out, err := exec.CommandContext(context.Background(), "go", append([]string{"build", "-o", dir}, packages...)...).CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	return nil
}

// shell runs the program in a directory of its own.
type shell struct {
	t   *testing.T
	dir string
	// otherProgram is run in place of the one under test, if it is set.
	otherProgram string
}

func newShell(t *testing.T) shell { return shell{t: t, dir: t.TempDir()} }

func (s shell) program() string { return cmp.Or(s.otherProgram, program()) }

func (s shell) path(parts ...string) string {
	return filepath.Join(append([]string{s.dir}, parts...)...)
}

func (s shell) command(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(context.Background(), args[0], args[1:]...)
	cmd.Dir, cmd.Env = s.dir, append(os.Environ(), "QUORATE_HOME=", "HOME="+s.dir, "no_proxy=*")
	return cmd
}

func (s shell) exec(args ...string) (stdout, stderr string, err error) {
	var out, errs bytes.Buffer
	cmd := s.command(args...)
	cmd.Stdout, cmd.Stderr = &out, &errs
	err = cmd.Run()
	return out.String(), errs.String(), err
}

func (s shell) try(args ...string) (stdout, stderr string, err error) {
	return s.exec(append([]string{s.program()}, args...)...)
}

func (s shell) run(args ...string) string {
	s.t.Helper()
	out, errs, err := s.try(args...)
	if err != nil {
		s.t.Fatalf("quorate %s: %v\n%s%s", strings.Join(args, " "), err, out, errs)
	}
	return out
}

// fails requires a failure that says want on standard error.
func (s shell) fails(want string, args ...string) {
	s.t.Helper()
	if out, errs, err := s.try(args...); err == nil || !strings.Contains(errs, want) || strings.Contains(errs, "goroutine ") {
		s.t.Errorf("quorate %s: want a failure with %q, got %v\n%s%s", strings.Join(args, " "), want, err, out, errs)
	}
}

func (s shell) write(name, content string) {
	s.t.Helper()
	fixture.Must(s.t, os.WriteFile(s.path(name), []byte(content), 0o600))
}

func (s shell) read(parts ...string) string {
	s.t.Helper()
	data, err := os.ReadFile(s.path(parts...))
	fixture.Must(s.t, err)
	return string(data)
}

func parse[T any](t *testing.T, text string) (v T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &v); err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return v
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}
