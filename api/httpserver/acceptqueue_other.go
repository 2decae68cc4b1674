//go:build !linux

package httpserver

import (
	"errors"
	"syscall"
)

func ignoreNewCallers(syscall.RawConn) error { return errors.ErrUnsupported }
func acceptQueueLength(syscall.RawConn) int  { return 0 }
