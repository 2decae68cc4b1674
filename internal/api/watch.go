package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
)

const (
	maxWatchers = 256
	// keepAlive is how often an idle stream gets a comment, so that proxies keep it.
	keepAlive = 15 * time.Second
	// A watcher that reads nothing for this long is dropped. It can resume.
	watcherTimeout = time.Minute
)

// watch sends server-sent events. It reads them from the ledger at the watcher's own
// pace, so nothing queues for a slow one.
func (s *server) watch(c *call) error {
	p := c.params("prefix", "from")
	from, seen := p.number("from"), 0
	if p.Get("from") == "" {
		from = s.Status().Height + 1
	}
	// An id is a height, and the number of that block's events so far.
	if id := c.r.Header.Get("Last-Event-ID"); id != "" {
		if _, err := fmt.Sscanf(id, "%d-%d", &from, &seen); err != nil {
			p.check(fmt.Errorf("Last-Event-ID must be the id of an event, not %.40q", id))
		}
	}
	if _, err := kv.EncodeQuery(kv.Query{Prefix: p.Get("prefix")}); p.err != nil || err != nil {
		return malformed(cmp.Or(p.err, err))
	}
	if base := s.View().Base(); max(from, 1) <= base {
		return problemf(http.StatusGone, "pruned", "this node has pruned the blocks up to %d", base)
	}
	if !s.watchers.TryAcquire(1) {
		return problemf(http.StatusTooManyRequests, "too_many_watchers", "this node has %d watchers already", maxWatchers)
	}
	defer s.watchers.Release(1)
	c.w.Header().Set("Content-Type", "text/event-stream")
	c.w.Header().Set("Cache-Control", "no-store")
	if c.r.Method != http.MethodHead {
		s.stream(c, p.Get("prefix"), from, seen)
	}
	return nil
}

func (s *server) stream(c *call, prefix string, from uint64, seen int) {
	fmt.Fprintf(c.w, ": watching from block %d\n\n", max(from, 1))
	count := 0
	for event, err := range ledger.Follow(prefix, from, func(q ledger.FeedQuery) (ledger.Feed, error) { return s.nextFeed(c, q) }) {
		if errors.Is(err, ledger.ErrPruned) {
			fmt.Fprintf(c.w, "event: error\ndata: {\"error\": {\"code\": \"pruned\", \"message\": %q}}\n\n", err)
		}
		data, jsonErr := kv.EventOf(event).MarshalJSON()
		if err != nil || jsonErr != nil {
			return
		}
		if count++; event.Height > from || count > seen {
			fmt.Fprintf(c.w, "id: %d-%d\ndata: %s\n", event.Height, count, data)
		}
		if event.Last {
			count = 0
		}
	}
}

func (s *server) nextFeed(c *call, q ledger.FeedQuery) (f ledger.Feed, err error) {
	control := http.NewResponseController(c.w)
	for q.Through = 0; q.Through < q.From; {
		if err := control.Flush(); err != nil {
			return f, err
		}
		ctx, cancel := context.WithTimeout(c.r.Context(), keepAlive)
		q.Through, err = s.AwaitHeight(ctx, q.From)
		cancel()
		_ = control.SetWriteDeadline(time.Now().Add(watcherTimeout))
		if errors.Is(err, context.DeadlineExceeded) {
			fmt.Fprint(c.w, ":\n\n")
		} else if err != nil {
			return f, err
		}
	}
	return s.View().Feed(q, func(string) bool { return true })
}
