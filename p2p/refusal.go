package p2p

import (
	"errors"
	"fmt"
)

// The refusals of a handshake. They are all that a stranger learns.
var (
	ErrOtherGenesis = errors.New("it has another genesis")
	ErrNotAdmitted  = errors.New("it does not know this key")
	// ErrSuperseded is for one who names a network that the node's own has succeeded.
	ErrSuperseded = fmt.Errorf("%w, which succeeds this one after a recovery", ErrOtherGenesis)
)

// ErrOtherVersion means that a peer offers none of these protocols.
var ErrOtherVersion = errors.New("it runs a version that speaks another protocol")
