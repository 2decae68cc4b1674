package httpapi

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"time"
)

const (
	// answerRoom bounds the pages and large values that all callers together are being sent. An answer
	// of up to smallAnswer needs none of it.
	answerRoom  = 48 << 20
	smallAnswer = 32 << 10
	// A caller is dropped if it takes longer than pieceTimeout to read pieceBytes.
	pieceTimeout = 20 * time.Second
	pieceBytes   = 32 << 10
)

// buildAnswer does costly reading in its turn, and keeps room for what that gives until the call ends.
func (s *server) buildAnswer(c *call, build func() ([]byte, error)) error {
	var buildErr error
	err := s.InTurn(c.limited(), func() error {
		var answer []byte
		answer, buildErr = build()
		size := roomFor(answer)
		if buildErr != nil || size == 0 {
			return nil //nolint:nilerr // it is returned below, as it does not come from waiting
		}
		if err := s.answers.Acquire(c.limited(), size); err != nil {
			return err
		}
		c.answering = size
		return nil
	})
	if errors.Is(err, context.DeadlineExceeded) {
		return problemf(http.StatusTooManyRequests, "pool_full", "too many large reads are in progress, so try again")
	}
	return s.explainRead(cmp.Or(err, buildErr))
}

func roomFor(answer []byte) int64 {
	if len(answer) <= smallAnswer {
		return 0
	}
	return int64(min(len(answer), answerRoom))
}

func replyWithPage[T any](s *server, c *call, read func() (T, error)) error {
	var data []byte
	err := s.buildAnswer(c, func() ([]byte, error) {
		page, err := read()
		if err != nil {
			return nil, err
		}
		data, err = json.Marshal(page)
		data = append(data, '\n')
		return data, err
	})
	if err != nil {
		return err
	}
	return c.sendIfWanted(0, "application/json", data)
}

// send answers with 200.
func (c *call) send(contentType string, body []byte) error {
	c.skipBody()
	c.w.Header().Set("Content-Type", contentType)
	c.w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	_, _ = c.w.Write(body) // a caller who has gone needs no answer
	return nil
}

// impatientWriter gives up on a caller that reads too slowly, as that one holds a connection and its answer.
type impatientWriter struct{ http.ResponseWriter }

// Unwrap is for http.ResponseController.
func (w impatientWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w impatientWriter) renewDeadline() {
	// A broken connection fails the write too.
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(pieceTimeout))
}

func (w impatientWriter) Write(data []byte) (written int, err error) {
	for piece := range slices.Chunk(data, pieceBytes) {
		w.renewDeadline()
		n, err := w.ResponseWriter.Write(piece)
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}
