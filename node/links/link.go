package links

import "time"

// Link is the measured state of the link to one member. The zero value is ready.
type Link struct {
	// Absent says that the member is known not to be voting.
	Absent bool

	firstWire bool
	delay     delay
	in, out   meter
	shortfall shortfall
	// dripped is how much of its grace the link has used by dripping.
	dripped  time.Duration
	expected []expectedPayload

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
