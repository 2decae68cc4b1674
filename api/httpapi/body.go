package httpapi

import (
	"cmp"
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
	if c.r.ContentLength > limit {
		return nil, bodyTooLarge(limit)
	}
	if err := s.reserve(c, max(c.r.ContentLength, 0)); err != nil {
		return nil, err
	}
	c.readWithin(bodyTimeout)
	data, err := io.ReadAll(&reservingReader{server: s, call: c, body: http.MaxBytesReader(c.w, c.r.Body, limit)})
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		err = bodyTooLarge(limit)
	}
	if _, refused := errors.AsType[*problem](err); refused {
		s.bodies.Release(c.held)
		c.held = 0
		c.discard()
		return nil, err
	}
	if err != nil {
		return nil, malformed(fmt.Errorf("reading the body: %w", err))
	}
	return data, nil
}

func bodyTooLarge(limit int64) error {
	return malformed(fmt.Errorf("the body is %w of %d bytes", kv.ErrLimit, limit))
}

// reserve raises a call's part of bodyRoom to a size.
func (s *server) reserve(c *call, size int64) error {
	if size <= c.held {
		return nil
	}
	if !s.bodies.TryAcquire(size - c.held) {
		return problemf(http.StatusTooManyRequests, "pool_full", "too much data is in progress; the call was not accepted, so try again")
	}
	c.held = size
	return nil
}

// reservingReader takes room for a body of unknown length as it arrives.
type reservingReader struct {
	*server
	*call
	body io.Reader
	read int64
}

func (r *reservingReader) Read(p []byte) (int, error) {
	n, err := r.body.Read(p)
	r.read += int64(n)
	return n, cmp.Or(r.reserve(r.call, r.read), err)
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
