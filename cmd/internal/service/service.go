// Package service is what the commands that run as servers have in common.
package service

import (
	"context"
	"io"
	"os/signal"
	"syscall"
)

// Begin sets the process up to run for long, and returns where it should log. The caller closes that at its end.
func Begin(ctx context.Context, log io.Writer) io.WriteCloser {
	// A server stays up when its terminal closes, or the pipe of its log.
	signal.Ignore(syscall.SIGHUP, syscall.SIGPIPE)
	go limitMemory(ctx)
	return newLogQueue(log)
}
