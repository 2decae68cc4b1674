package mesh

import (
	"sync"
	"time"
)

// Pubsub can drop its queue to a peer, and still list that peer as subscribed. So a member
// confirms, on the stream for votes, that the topic brings it a peer's messages. Until it has,
// and whenever a confirmation is overdue, that peer sends it each vote by stream too.
const (
	receiptInterval = 100 * time.Millisecond
	receiptOverdue  = 500 * time.Millisecond
)

// topicReceipt is the confirmation. No frame of a replica is like it.
var topicReceipt = []byte{0}

// topicReach is what is known of the topic between this member and one peer.
type topicReach struct {
	mu        sync.Mutex
	confirmed bool
	// awaitedSince is when the first vote since the last confirmation was published.
	awaitedSince time.Time
	// lastReceipt is when this member last confirmed the peer's messages.
	lastReceipt time.Time
}

// publish notes a vote, and reports whether the topic can be trusted with it.
func (t *topicReach) publish(now time.Time) (reaches bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.awaitedSince.IsZero() {
		t.awaitedSince = now
	}
	return t.confirmed && now.Sub(t.awaitedSince) < receiptOverdue
}

func (t *topicReach) confirm() { t.set(true) }

func (t *topicReach) doubt() { t.set(false) }

func (t *topicReach) set(confirmed bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.confirmed, t.awaitedSince = confirmed, time.Time{}
}

// owesReceipt notes a message from the peer, and reports whether to confirm it.
func (t *topicReach) owesReceipt(now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if now.Sub(t.lastReceipt) < receiptInterval {
		return false
	}
	t.lastReceipt = now
	return true
}
