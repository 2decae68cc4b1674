package wire

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"syscall"

	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/multiformats/go-multistream"

	"github.com/quorate-net/quorate/p2p"
)

// ErrDial wraps the failure of a dial.
var ErrDial = errors.New("unreachable")

// Describe says in a few words why a peer is out of reach. The caller may add errors of its
// own whose text will do.
func Describe(err error, plain ...error) string {
	for _, known := range slices.Concat([]error{p2p.ErrOtherGenesis, p2p.ErrNotAdmitted}, plain, []error{syscall.ECONNREFUSED}) {
		if errors.Is(err, known) {
			return known.Error()
		}
	}
	if errors.Is(err, multistream.ErrNotSupported[protocol.ID]{}) {
		return p2p.ErrOtherVersion.Error()
	}
	if dial, ok := errors.AsType[*swarm.DialError](err); ok {
		for _, attempt := range dial.DialErrors {
			if !errors.Is(attempt.Cause, swarm.ErrGaterDisallowedConnection) {
				return fmt.Sprintf("%.200s", attempt.Cause)
			}
		}
	}
	if TimedOut(err) {
		return "it does not answer"
	}
	return ErrDial.Error()
}

// TimedOut reports whether the error is a deadline that has passed.
func TimedOut(err error) bool {
	netErr, ok := errors.AsType[net.Error](err)
	return ok && netErr.Timeout()
}
