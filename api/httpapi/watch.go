package httpapi

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/quorate-net/quorate/internal/fsutil"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/kv"
)

const (
	// keepAlive is how often a quiet stream gets its place as an id. Proxies then keep
	// it, and a reconnection resumes there.
	keepAlive = 15 * time.Second
	// A stream ends once its node has been out of touch for cutOffTime, which it looks at every statusPoll.
	// A change of view is over sooner.
	cutOffTime = 3 * time.Second
	statusPoll = 250 * time.Millisecond
)

// maxWatchers leaves half of the API's connections for other calls.
func maxWatchers() int { return min(256, fsutil.OpenFileShare()/2) }

// watch sends server-sent events. It reads them from the ledger at the watcher's own
// pace, so nothing queues for a slow one.
func (s *server) watch(c *call) (err error) {
	p := c.params("prefix", "from")
	start := position{height: p.number("from")}
	if _, err := kv.EncodeQuery(kv.Query{Prefix: p.Get("prefix")}); p.err != nil || err != nil {
		return malformed(cmp.Or(p.err, err))
	}
	if p.Get("from") == "" {
		start.height, err = s.WatchStart(c.limited())
		if err != nil {
			return s.explainRead(err)
		}
	}
	start, err = s.resumeAt(c, start)
	if err != nil {
		return err
	}
	if err := s.CheckWatch(c.limited(), p.Get("prefix"), start.height); err != nil {
		return s.explainRead(err)
	}
	if !s.watchers.TryAcquire(1) {
		return problemf(http.StatusTooManyRequests, "too_many_watchers", "this server has %d watchers already", maxWatchers())
	}
	defer s.watchers.Release(1)
	c.w.Header().Set("Content-Type", "text/event-stream; charset=utf-8")
	c.w.Header().Set("Cache-Control", "no-store")
	// Otherwise nginx holds events back until its buffer is full.
	c.w.Header().Set("X-Accel-Buffering", "no")
	if c.r.Method != http.MethodHead {
		w := &watcher{server: s, call: c, control: http.NewResponseController(c.w), start: start, idSuffix: idSuffix(s.Epoch())}
		w.endWith(w.stream(p.Get("prefix")))
	}
	return nil
}

// watcher is one stream.
type watcher struct {
	*server
	*call
	control  *http.ResponseController
	start    position
	idSuffix string
	// count is the events so far of the current block.
	count int
	// marked is when the watcher was last given an id.
	marked time.Time
	// inTouch is when the node was last known to be missing nothing.
	inTouch time.Time
}

func (w *watcher) stream(prefix string) error {
	for q := (ledger.FeedQuery{Prefix: prefix, From: w.start.height}); ; {
		var err error
		q.Through, err = w.awaitBlock(q.From)
		if err != nil {
			return err
		}
		q, err = w.sendFeed(q)
		if err != nil {
			return err
		}
	}
}

// endWith tells the watcher why its stream ends, if it is still there to hear it.
func (w *watcher) endWith(err error) {
	if w.r.Context().Err() != nil {
		return
	}
	p := w.explain(err, "resume on another server")
	w.metrics.Counter(p.Code).Inc()
	data, _ := json.Marshal(map[string]*problem{"error": p}) // it holds nothing but text
	_ = w.write(fmt.Appendf(nil, "event: error\ndata: %s\n\n", data))
}

// sendFeed sends one answer of the ledger, and returns the query for the rest.
func (w *watcher) sendFeed(q ledger.FeedQuery) (rest ledger.FeedQuery, err error) {
	f, release, err := w.feeds.read(w.r.Context(), w.Store, q, func() error { return w.whileWaiting(q.From) })
	if err != nil {
		return q, err
	}
	defer release()
	for i, change := range f.Changes {
		last := f.endsBlock
		if later := f.Changes[i+1:]; len(later) > 0 {
			last = later[0].Height > change.Height
		}
		if err := w.sendEvent(ledger.Event{Change: change, Last: last}); err != nil {
			return q, err
		}
	}
	return f.Rest, nil
}

func (w *watcher) sendEvent(event ledger.Event) error {
	w.count++
	at := position{event.Height, w.count}
	if event.Last {
		w.count = 0
	}
	if at.height == w.start.height && at.events <= w.start.events {
		return nil
	}
	data, err := kv.EventOf(event).MarshalJSON()
	if err != nil {
		return err
	}
	w.marked = time.Now()
	return w.write(fmt.Appendf(nil, "id: %s%s\ndata: ", at, w.idSuffix), data, []byte("\n"))
}

// awaitBlock returns the committed height, once that is at least the one wanted.
func (w *watcher) awaitBlock(wanted uint64) (height uint64, err error) {
	w.inTouch = time.Now()
	for {
		if err := w.whileWaiting(wanted); err != nil {
			return 0, err
		}
		before := height
		ctx, cancel := context.WithTimeout(w.r.Context(), statusPoll)
		height, err = w.AwaitHeight(ctx, wanted)
		cancel()
		if !errors.Is(err, context.DeadlineExceeded) {
			return height, err
		}
		if height > before {
			w.inTouch = time.Now() // the node is catching up
		}
	}
}

// whileWaiting keeps the stream alive. It fails if this node is stopping, or may be missing blocks that the others commit.
func (w *watcher) whileWaiting(next uint64) error {
	reason := w.NotReady()
	switch {
	case w.Draining():
		return ErrStopping
	case reason == "":
		w.inTouch = time.Now()
	case time.Since(w.inTouch) > cutOffTime:
		return problemf(http.StatusServiceUnavailable, "not_ready", "this server may be missing changes, so resume on another: %s", reason)
	}
	return w.keepAlive(next)
}

// keepAlive also sends on what has been written.
func (w *watcher) keepAlive(next uint64) error {
	if time.Since(w.marked) >= keepAlive {
		at := position{next, w.count}
		if next == w.start.height {
			at.events = max(at.events, w.start.events)
		}
		w.marked = time.Now()
		if err := w.write(fmt.Appendf(nil, "id: %s%s\n\n", at, w.idSuffix)); err != nil {
			return err
		}
	}
	return w.control.Flush()
}

func (w *watcher) write(parts ...[]byte) error {
	for _, part := range parts {
		if _, err := w.w.Write(part); err != nil {
			return err
		}
	}
	return nil
}
