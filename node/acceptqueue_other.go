//go:build !linux

package node

import (
	"errors"
	"syscall"
)

func ignoreNewCallers(syscall.RawConn) error { return errors.ErrUnsupported }
func acceptQueueLength(syscall.RawConn) int  { return 0 }
