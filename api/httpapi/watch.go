package httpapi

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
	// keepAlive is how often a quiet stream gets its place as an id. Proxies then keep
	// it, and a reconnection resumes there.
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
		w := &watcher{server: s, call: c, from: max(from, 1), seen: seen}
		w.stream(p.Get("prefix"))
	}
	return nil
}

// watcher is one stream. It begins after the first seen events of the block from.
type watcher struct {
	*server
	*call
	from uint64
	// count is the events so far of the current block.
	seen, count int
	marked      time.Time
}

func (w *watcher) stream(prefix string) {
	for event, err := range ledger.Follow(prefix, w.from, w.next) {
		if errors.Is(err, ledger.ErrPruned) {
			fmt.Fprintf(w.w, "event: error\ndata: {\"error\": {\"code\": \"pruned\", \"message\": %q}}\n\n", err)
		}
		data, jsonErr := kv.EventOf(event).MarshalJSON()
		if err != nil || jsonErr != nil {
			return
		}
		w.count++
		if event.Height > w.from || w.count > w.seen {
			fmt.Fprintf(w.w, "id: %d-%d\ndata: %s\n", event.Height, w.count, data)
			w.marked = time.Now()
		}
		if event.Last {
			w.count = 0
		}
	}
}

func (w *watcher) next(q ledger.FeedQuery) (f ledger.Feed, err error) {
	control := http.NewResponseController(w.w)
	for q.Through = 0; q.Through < q.From; {
		if count := w.count; time.Since(w.marked) >= keepAlive {
			if q.From == w.from {
				count = max(count, w.seen)
			}
			fmt.Fprintf(w.w, "id: %d-%d\n\n", q.From, count)
			w.marked = time.Now()
		}
		if err := control.Flush(); err != nil {
			return f, err
		}
		ctx, cancel := context.WithDeadline(w.r.Context(), w.marked.Add(keepAlive))
		q.Through, err = w.AwaitHeight(ctx, q.From)
		cancel()
		_ = control.SetWriteDeadline(time.Now().Add(watcherTimeout))
		if err != nil && !errors.Is(err, context.DeadlineExceeded) {
			return f, err
		}
	}
	return w.View().Feed(q, func(string) bool { return true })
}
