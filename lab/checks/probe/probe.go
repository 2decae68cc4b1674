// Package probe is what the checks tool rewrites checks to call. The program never imports
// it. It is not an API for other programs.
package probe

import (
	"fmt"
	"os"
	"sync"
)

// The environment variables that steer a test binary.
const (
	// DisabledEnv names the one check that is disabled.
	DisabledEnv = "QUORATE_CHECK_DISABLED"
	// ReachedEnv names a file that gets a line for each check that takes effect.
	ReachedEnv = "QUORATE_CHECKS_REACHED"
)

var (
	disabled    = os.Getenv(DisabledEnv)
	reachedFile = os.Getenv(ReachedEnv)
	reached     sync.Map
)

// Refusal returns the condition, or false if the check is disabled.
func Refusal(id string, refuses bool) bool { return refuses && takesEffect(id) }

// Admission returns the condition, or true if the check is disabled.
func Admission(id string, admits bool) bool { return admits || !takesEffect(id) }

// Verdict returns a verifier's error, or nil if the check is disabled.
func Verdict(id string, err error) error {
	if err != nil && takesEffect(id) {
		return err
	}
	return nil
}

// Sync syncs, unless the check is disabled.
func Sync(id string, sync func() error) error {
	if takesEffect(id) {
		return sync()
	}
	return nil
}

func takesEffect(id string) bool {
	if reachedFile != "" {
		record(id)
	}
	return id != disabled
}

// record writes at once, since there is no hook for the end of a test binary.
func record(id string) {
	_, known := reached.LoadOrStore(id, true)
	if known {
		return
	}
	file, err := os.OpenFile(reachedFile, os.O_APPEND|os.O_WRONLY, 0)
	if err != nil {
		panic(err)
	}
	defer file.Close()
	_, err = fmt.Fprintln(file, id)
	if err != nil {
		panic(err)
	}
}
