package node

import (
	"time"

	"github.com/quorate-net/quorate/api/httpapi"
)

const (
	// A node whose API was used within recentUse goes on serving for noticeTime after it has stopped
	// being ready. Callers and load balancers then move on before anything is refused.
	recentUse  = 2 * time.Second
	noticeTime = 500 * time.Millisecond
	// handOnTime bounds the wait for the rounds in flight.
	handOnTime = time.Second
	drainPoll  = 5 * time.Millisecond
)

// drain prepares a planned stop, after which no caller is left with an unknown outcome.
//
// The primary's role needs no message of its own. The others change view as soon as its links close,
// without waiting for a timeout, and by then its proposals have committed.
func (n *Node) drain() {
	n.draining.Store(true)
	n.api.closing.Store(true)
	lastCall, _ := n.api.activity()
	if time.Since(lastCall) < recentUse {
		n.waitUntil(noticeTime, func() bool { return false })
		n.api.listener.emptyAcceptQueue()
	}
	n.api.stopAccepting()
	n.api.SetKeepAlivesEnabled(false)
	n.waitUntil(httpapi.CommitTimeout, func() bool {
		_, busy := n.api.activity()
		return busy == 0
	})
	n.waitUntil(handOnTime, func() bool {
		s := n.status.Load()
		return s.Pending == 0 && s.Executed == s.Committed.Height
	})
}

// waitUntil also gives up when nothing can commit, as waiting would then finish no call.
func (n *Node) waitUntil(limit time.Duration, done func() bool) {
	for deadline := time.Now().Add(limit); time.Now().Before(deadline) && !done(); {
		if n.ctx.Err() != nil || (backend{n}).Status().Margin < 0 {
			return
		}
		time.Sleep(drainPoll)
	}
}
