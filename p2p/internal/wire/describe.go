package wire

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"syscall"

	manet "github.com/multiformats/go-multiaddr/net"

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
	for _, known := range slices.Concat([]error{p2p.ErrSuperseded, p2p.ErrOtherGenesis, p2p.ErrNotAdmitted}, plain) {
		if errors.Is(err, known) {
			return known.Error()
		}
	}
	if errors.Is(err, multistream.ErrNotSupported[protocol.ID]{}) {
		return p2p.ErrOtherVersion.Error()
	}
	cause := mostTellingCause(err)
	if lookup, failed := errors.AsType[*net.DNSError](cause); failed {
		return fmt.Sprintf("the name %.100s does not resolve: %.100s", lookup.Name, lookup.Err)
	}
	switch {
	case errors.Is(cause, syscall.ECONNREFUSED):
		return syscall.ECONNREFUSED.Error()
	case cause != err: //nolint:errorlint // it asks whether an attempt was picked
		return fmt.Sprintf("%.200s", cause)
	case TimedOut(err):
		return "it does not answer"
	}
	return ErrDial.Error()
}

// mostTellingCause picks one of a dial's attempts. A loopback address leads to this machine, and says
// something only of a peer that has no other.
func mostTellingCause(err error) error {
	dial, ok := errors.AsType[*swarm.DialError](err)
	if !ok {
		return err
	}
	cause := err
	for _, attempt := range dial.DialErrors {
		switch {
		case IsRelayed(attempt.Address) || errors.Is(attempt.Cause, swarm.ErrDialToSelf):
		case manet.IsIPLoopback(attempt.Address):
			cause = attempt.Cause
		default:
			return attempt.Cause
		}
	}
	return cause
}

// TimedOut reports whether the error is a deadline that has passed.
func TimedOut(err error) bool {
	netErr, ok := errors.AsType[net.Error](err)
	return ok && netErr.Timeout()
}
