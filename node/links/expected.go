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
	// A payload is lost once its stream has stood between frames this many times as long as a
	// silence would have to last. A queue of small frames can look like such standing.
	idleSilences = 4
)

// expectedPayload is one that a member has put on its stream to this one.
type expectedPayload struct {
	id        sig.Hash
	announced time.Time
	// idleBefore is the stream's idle time when it was announced.
	idleBefore time.Duration
}

func (l *Link) position(id sig.Hash) int {
	return slices.IndexFunc(l.expected, func(p expectedPayload) bool { return p.id == id })
}

// Expect notes that the member is sending a payload.
func (l *Link) Expect(now time.Time, id sig.Hash) {
	if l.position(id) < 0 && len(l.expected) < mostExpected {
		l.expected = append(l.expected, expectedPayload{id: id, announced: now, idleBefore: l.in.idle})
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

// forgetLost drops what was announced on links that have since had time to carry it.
// Silence alone is no measure, because the sender's reminders take the same stream.
func (m *Monitor) forgetLost(now time.Time) {
	silence := m.Patience() + mostCredit
	for _, p := range m.peers {
		l := p.Link
		isSilent := now.Sub(l.in.movedAt) > silence
		l.expected = slices.DeleteFunc(l.expected, func(e expectedPayload) bool {
			if isSilent && now.Sub(e.announced) > silence {
				return true
			}
			return l.in.idle-e.idleBefore > idleSilences*silence
		})
	}
}
