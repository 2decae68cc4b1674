package p2p

import (
	"time"
)

// Flow counts the payloads in one direction of a link. Both figures only rise.
type Flow struct {
	Bytes uint64
	// Busy is the time during which further bytes were waiting for the link.
	Busy time.Duration
}

// Traffic is what the transport knows of the link to one member.
type Traffic struct {
	In, Out Flow
	// CatchUp counts the bytes that have come on the catch-up stream.
	CatchUp uint64
	// FirstWire says that the member speaks only version 1 of the wire protocols. It sends
	// no reports, and knows no message that stands in for a payload.
	FirstWire bool
}
