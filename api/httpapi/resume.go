package httpapi

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/quorate-net/quorate/membership"
)

// freshnessWait bounds how long a new watch waits to learn whether its node merely lags.
const freshnessWait = 3 * time.Second

// position is a place in the stream of changes: a block, and how many of its events have been seen.
type position struct {
	height uint64
	events int
}

func (p position) String() string { return fmt.Sprintf("%d-%d", p.height, p.events) }

// idSuffix follows the position in an event's id after a recovery. An id of the old chain can then be
// told from one of its successor, which has other blocks at the same heights.
func idSuffix(epoch *membership.Epoch) string {
	if len(epoch.Eras) == 1 {
		return ""
	}
	return "-" + epoch.LatestEra().Network.Short()
}

// resumeAt returns where a watch begins: at its Last-Event-ID, or else as asked. It refuses a place that
// is not on this chain, from which the watcher would miss changes without knowing.
func (s *server) resumeAt(c *call, asked position) (position, error) {
	at := asked
	if id := c.r.Header.Get("Last-Event-ID"); id != "" {
		if _, err := fmt.Sscanf(id, "%d-%d", &at.height, &at.events); err != nil || at.events < 0 {
			return at, malformed(fmt.Errorf("Last-Event-ID must be the id of an event, not %.40q", id))
		}
		if err := checkChain(s.Epoch(), id); err != nil {
			return at, err
		}
	}
	at.height = max(at.height, 1)
	return at, s.checkReached(c.r.Context(), at)
}

func checkChain(epoch *membership.Epoch, id string) error {
	network := epoch.Eras[0].Network.Short()
	if parts := strings.Split(id, "-"); len(parts) > 2 {
		network = parts[2]
	}
	for _, era := range epoch.Eras {
		switch {
		case era.Network.Short() != network:
		case era.End == nil:
			return nil
		default:
			lastKept := era.End.EndHeight() - 1
			return problemf(http.StatusGone, "superseded", "that id is from before a recovery, which kept the blocks up to %d. "+
				"Undo what you saw of later blocks, and watch without the id, with a from of at most %d", lastKept, lastKept+1)
		}
	}
	return problemf(http.StatusGone, "superseded", "that id is of a successor genesis that this node does not have")
}

func (s *server) checkReached(ctx context.Context, at position) error {
	lastSeen := at.height - 1
	if at.events > 0 {
		lastSeen = at.height
	}
	if lastSeen <= s.Height() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, freshnessWait)
	defer cancel()
	height, err := s.FreshHeight(ctx)
	if err != nil {
		return problemf(http.StatusServiceUnavailable, "unavailable", "this server does not have block %d, and cannot ask the validators; resume on another", lastSeen)
	}
	if lastSeen > height {
		return problemf(http.StatusGone, "beyond_the_ledger", "the watch would follow block %d, and the ledger ends at block %d. "+
			"If you have seen later blocks, the network has gone back to a backup", lastSeen, height)
	}
	return nil
}
