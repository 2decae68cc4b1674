package replica

import (
	"time"

	"github.com/quorate-net/quorate/internal/request"
)

const (
	// leastServingRate is the bytes a second at which an answer is still worth waiting for.
	leastServingRate = 4 << 10
	// ratingTimeouts is how long a peer's rating counts. Then it gets another try.
	ratingTimeouts = 30
)

// supplier is a peer as a source of blocks and snapshots.
type supplier struct {
	// blocks and chunk are the open questions, if any.
	blocks, chunk *question
	// restUntil keeps catch-up away from a peer that did not help.
	restUntil time.Time
	// rating is how fast it last served blocks, in bytes a second.
	rating  float64
	ratedAt time.Time
	// lacksSnapshot says that it cannot serve the snapshot that is being fetched.
	lacksSnapshot bool
}

// question is one whose answer may take long on a slow link.
type question struct {
	asked time.Time
	// received is the peer's counter of catch-up bytes at that time.
	received uint64
	// It had sent so many bytes since, when it was last seen to have moved.
	sent  uint64
	moved time.Time
	// index is that of a chunk.
	index int
}

func (r *Replica) newQuestion(now time.Time, to *peerState) *question {
	return &question{asked: now, moved: now, received: r.cfg.Host.Traffic(to.PeerID).CatchUp}
}

// answerRate is the bytes a second that the peer has sent since it was asked.
func (r *Replica) answerRate(now time.Time, from *peerState, q *question) float64 {
	bytes := r.cfg.Host.Traffic(from.PeerID).CatchUp - q.received
	return float64(bytes) / max(now.Sub(q.asked), time.Millisecond).Seconds()
}

// lapsed reports whether an answer is neither here nor on its way. A liar that keeps sending
// is waited for too, but others are asked meanwhile.
func (r *Replica) lapsed(now time.Time, from *peerState, q *question) bool {
	bytes := r.cfg.Host.Traffic(from.PeerID).CatchUp - q.received
	paidFor := time.Duration(min(bytes, 2*request.MaxSize)) * time.Second / leastServingRate
	if bytes > q.sent {
		q.sent, q.moved = bytes, now
	}
	return now.Sub(q.asked) >= r.links.Timeout+paidFor || now.Sub(q.moved) >= 2*r.links.Timeout
}

func (r *Replica) rest(now time.Time, p *peerState) { p.restUntil = now.Add(4 * r.links.Timeout) }

func (p *peerState) rate(now time.Time, bytesPerSecond float64) {
	p.rating, p.ratedAt = bytesPerSecond, now
}

func (r *Replica) rated(now time.Time, p *peerState) bool {
	return !p.ratedAt.IsZero() && now.Sub(p.ratedAt) < ratingTimeouts*r.links.Timeout
}
