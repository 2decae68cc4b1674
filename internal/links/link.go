package links

import "time"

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

// Link is the measured state of the link to one member. The zero value is ready.
type Link struct {
	// Absent says that the member is known not to be voting.
	Absent bool

	firstWire bool
	delay     delay
	in, out   meter
	expected  []expectedPayload

	// said is the member's last report, and saidAt when that came.
	said   Report
	saidAt time.Time
}

// Reconnect forgets what does not outlive a connection.
func (l *Link) Reconnect() {
	l.delay = delay{}
	l.expected = nil
}

// RoundTrip is the usual time for a message and its answer, or zero if it is not known.
func (l *Link) RoundTrip() time.Duration { return l.delay.usual }

// Turn is how long the member says that it takes to act on a message, with its fsync.
func (l *Link) Turn() time.Duration { return l.said.Turn }
