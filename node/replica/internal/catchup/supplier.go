package catchup

import (
	"time"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
)

const (
	// leastServingRate is the bytes a second at which an answer is still worth waiting for.
	leastServingRate = 4 << 10
	// ratingTimeouts is how long a peer's rating counts. Then it gets another try.
	ratingTimeouts = 30
	// restTimeouts is how long a peer that did not help is left alone.
	restTimeouts = 4
	// hedgeTimeouts is how long an answer may be on its way before another peer is tried too.
	hedgeTimeouts = 3
)

// supplier is a peer as a source of blocks and snapshots.
type supplier struct {
	// blocks and chunk are the open questions, if any.
	blocks, chunk *question
	restUntil     time.Time
	// rating is how fast it last served blocks, in bytes a second.
	rating  float64
	ratedAt time.Time
	// lacksSnapshot says that it cannot serve the snapshot that is being fetched.
	lacksSnapshot bool
}

// question is one whose answer may take long on a slow link.
type question struct {
	askedAt time.Time
	// receivedBefore is the peer's counter of catch-up bytes at that time.
	receivedBefore uint64
	// received is the bytes that had come since then, when they were last seen to grow at movedAt.
	received uint64
	movedAt  time.Time
	// index is that of a chunk.
	index int
}

func (f *Fetcher) newQuestion(now time.Time, to *peers.Peer) *question {
	return &question{askedAt: now, movedAt: now, receivedBefore: f.cfg.Received(to)}
}

// answerRate is the bytes a second that the peer has sent since it was asked.
func (f *Fetcher) answerRate(now time.Time, from *peers.Peer, q *question) float64 {
	return bytesPerSecond(f.cfg.Received(from)-q.receivedBefore, now.Sub(q.askedAt))
}

func bytesPerSecond(bytes uint64, took time.Duration) float64 {
	return float64(bytes) / max(took, time.Millisecond).Seconds()
}

// follow notes the bytes that have come, and reports whether the answer has lapsed, which means
// that it is neither here nor on its way. A liar that keeps sending is waited for too, but others
// are asked meanwhile.
func (f *Fetcher) follow(now time.Time, from *peers.Peer, q *question) (lapsed bool) {
	if q == nil {
		return false
	}
	received := f.cfg.Received(from) - q.receivedBefore
	if received > q.received {
		q.received, q.movedAt = received, now
	}
	earned := time.Duration(min(received, 2*request.MaxSize)) * time.Second / leastServingRate
	return now.Sub(q.askedAt) >= f.timeout()+earned || now.Sub(q.movedAt) >= 2*f.timeout()
}

func (f *Fetcher) rest(now time.Time, s *supplier) { s.restUntil = now.Add(restTimeouts * f.timeout()) }

func (f *Fetcher) isAvailable(now time.Time, p *peers.Peer) bool {
	return f.cfg.Peers.Hears(now, p) && !now.Before(f.suppliers.Of(p).restUntil)
}

func (f *Fetcher) isRated(now time.Time, s *supplier) bool {
	return !s.ratedAt.IsZero() && now.Sub(s.ratedAt) < ratingTimeouts*f.timeout()
}

// bestSupplier returns the suitable peer with the highest rating. One without a rating goes first,
// so that it gets one. A slow or lying peer thus costs one answer each time its rating runs out.
func (f *Fetcher) bestSupplier(now time.Time, suits func(*peers.Peer) bool) (best *peers.Peer) {
	for _, p := range f.cfg.Peers.All() {
		s := f.suppliers.Of(p)
		hasPruned := p.Said.Base > f.height()
		if s.blocks != nil || !f.isAvailable(now, p) || hasPruned || !suits(p) {
			continue
		}
		if !f.isRated(now, s) {
			return p
		}
		if best == nil || s.rating > f.suppliers.Of(best).rating {
			best = p
		}
	}
	return best
}

// awaitsBetterThan reports whether the open questions promise more than one to the candidate.
// Each further question may bring another copy of the blocks. So there are at most f+1 questions,
// of which one is with an honest peer.
func (f *Fetcher) awaitsBetterThan(now time.Time, candidate *supplier, faults int) bool {
	open := 0
	for _, p := range f.cfg.Peers.All() {
		if f.suppliers.Of(p).blocks != nil {
			open++
		}
	}
	return open > max(faults, 1) || f.anyPeer(func(p *peers.Peer, s *supplier) bool {
		switch {
		case s.blocks == nil:
			return false
		case now.Sub(s.blocks.askedAt) < f.timeout():
			return true
		case f.isRated(now, candidate):
			return 2*f.answerRate(now, p, s.blocks) >= candidate.rating
		}
		return now.Sub(s.blocks.askedAt) < hedgeTimeouts*f.timeout()
	})
}
