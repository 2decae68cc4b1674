package p2p

import "errors"

// The refusals of a handshake. They are all that a stranger learns.
var (
	ErrOtherGenesis = errors.New("it has another genesis")
	ErrNotAdmitted  = errors.New("it does not know this key")
)

// ErrOtherVersion means that a peer offers none of these protocols.
var ErrOtherVersion = errors.New("it runs a version that speaks another protocol")
