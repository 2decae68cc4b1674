package links

import (
	"slices"
	"time"

	"github.com/quorate-net/quorate/internal/sig"
)

const (
	mostExpected = 256
	// startSlack is how long the first bytes of a payload may trail the word that it is coming,
	// on top of two hops.
	startSlack = 30 * time.Millisecond
)

// expectedPayload is one that a member has put on its stream to this one.
type expectedPayload struct {
	id        sig.Hash
	announced time.Time
}

func (l *Link) position(id sig.Hash) int {
	return slices.IndexFunc(l.expected, func(p expectedPayload) bool { return p.id == id })
}

// Expect notes that the member is sending a payload.
func (l *Link) Expect(now time.Time, id sig.Hash) {
	if l.position(id) < 0 && len(l.expected) < mostExpected {
		l.expected = append(l.expected, expectedPayload{id, now})
	}
}

// Arrived notes a payload from the member. A stream keeps its order, so any that were
// announced earlier are lost.
func (l *Link) Arrived(id sig.Hash) {
	l.expected = slices.Delete(l.expected, 0, l.position(id)+1)
}

// Patience is how long an announced payload is awaited while no bytes come.
func (m *Monitor) Patience() time.Duration { return 2*m.Hop + startSlack }

// Announced reports whether a member is, by its own word, sending a payload.
func (m *Monitor) Announced(now time.Time, id sig.Hash) bool {
	return slices.ContainsFunc(m.peers, func(p Peer) bool {
		i := p.Link.position(id)
		return i >= 0 && (now.Sub(p.Link.expected[i].announced) < m.Patience() || m.delivers(now, p.Link))
	})
}

// Arriving reports whether a member has announced a payload, and is sending at a fair rate.
func (m *Monitor) Arriving(now time.Time, id sig.Hash) bool {
	return slices.ContainsFunc(m.peers, func(p Peer) bool { return m.delivers(now, p.Link) && p.Link.position(id) >= 0 })
}

// ArrivingSince is Arriving for any payload that was announced by the given time.
func (m *Monitor) ArrivingSince(now, announced time.Time) bool {
	return slices.ContainsFunc(m.peers, func(p Peer) bool {
		return m.delivers(now, p.Link) && len(p.Link.expected) > 0 && !p.Link.expected[0].announced.After(announced)
	})
}

// StillSending reports whether a payload may be among the bytes that a member sends, however
// slowly. To ask it again would only queue a second copy.
func (l *Link) StillSending(id sig.Hash) bool { return l.position(id) >= 0 }

// Expecting reports whether any payload is announced.
func (m *Monitor) Expecting() bool {
	return slices.ContainsFunc(m.peers, func(p Peer) bool { return len(p.Link.expected) > 0 })
}

func (m *Monitor) delivers(now time.Time, l *Link) bool {
	return now.Sub(l.in.excusedAt) < m.Patience()
}

// forgetLost drops what was announced on links that have since been idle.
func (m *Monitor) forgetLost(now time.Time) {
	limit := m.Patience() + mostCredit
	for _, p := range m.peers {
		l := p.Link
		if now.Sub(l.in.movedAt) > limit {
			l.expected = slices.DeleteFunc(l.expected, func(e expectedPayload) bool { return now.Sub(e.announced) > limit })
		}
	}
}
