package httpapi

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/quorate-net/quorate/ledger/kv"
)

const (
	// bodyRoom bounds the bodies of all calls in progress.
	bodyRoom    = 64 << 20
	bodyTimeout = time.Minute
	// These bound what is spent on a body that is of no use.
	maxDiscard     = 64 << 20
	discardTimeout = 10 * time.Second
)

func (s *server) body(c *call, limit int64) ([]byte, error) {
	tooLarge := func() error { return malformed(fmt.Errorf("the body is %w of %d bytes", kv.ErrLimit, limit)) }
	size := c.r.ContentLength
	if size > limit {
		return nil, tooLarge()
	} else if size < 0 {
		size = limit
	}
	if !s.bodies.TryAcquire(size) {
		return nil, problemf(http.StatusTooManyRequests, "pool_full", "too much data is in progress; the call was not accepted, so try again")
	}
	c.held = size
	c.readWithin(bodyTimeout)
	data, err := io.ReadAll(http.MaxBytesReader(c.w, c.r.Body, limit))
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		c.discard()
		return nil, tooLarge()
	} else if err != nil {
		return nil, malformed(fmt.Errorf("reading the body: %w", err))
	}
	return data, nil
}

func (c *call) readWithin(d time.Duration) {
	c.bodyTaken = true
	_ = http.NewResponseController(c.w).SetReadDeadline(time.Now().Add(d))
}

// skipBody comes before an answer. Closing a connection with bytes unread resets
// it, and a caller who is still sending would then never learn the outcome.
func (c *call) skipBody() {
	switch {
	case c.bodyTaken || c.r.ContentLength == 0:
	case c.r.ContentLength > maxDiscard || c.r.Header.Get("Expect") != "":
		// Reading is in vain, or would ask for a body that the caller is holding back.
		c.readWithin(discardTimeout)
	default:
		c.discard()
	}
}

func (c *call) discard() {
	c.readWithin(discardTimeout)
	_, _ = io.CopyN(io.Discard, c.r.Body, maxDiscard)
}
