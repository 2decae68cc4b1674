package node

import (
	"time"

	"github.com/quorate-net/quorate/api/httpapi"
	"github.com/quorate-net/quorate/api/httpserver"
)

// handOnTime bounds the wait for the rounds in flight.
const handOnTime = time.Second

// drain prepares a planned stop, after which no caller is left with an unknown outcome.
//
// The primary's role needs no message of its own. The others change view as soon as its links close,
// without waiting for a timeout, and by then its proposals have committed.
func (n *Node) drain() {
	n.draining.Store(true)
	nothingCanCommit := func() bool { return n.ctx.Err() != nil || (backend{n}).Status().Margin < 0 }
	n.api.Drain(httpapi.CommitTimeout, nothingCanCommit)
	httpserver.WaitUntil(handOnTime, func() bool {
		s := n.status.Load()
		return s.Pending == 0 && s.Executed == s.Committed.Height || nothingCanCommit()
	})
}
