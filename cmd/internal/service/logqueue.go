package service

import (
	"bytes"
	"io"
	"time"
)

const queuedLines = 1024

// FlushWait is how long a stopping server waits for its log's reader.
const FlushWait = time.Second

// logQueue stands between a node and its log's reader. A reader that stalls costs lines of the log,
// where it would otherwise stop the goroutine that votes.
type logQueue struct {
	lines   chan []byte
	closing chan struct{}
	flushed chan struct{}
}

func newLogQueue(out io.Writer) *logQueue {
	q := &logQueue{lines: make(chan []byte, queuedLines), closing: make(chan struct{}), flushed: make(chan struct{})}
	go q.copyTo(out)
	return q
}

func (q *logQueue) Write(line []byte) (int, error) {
	select {
	case q.lines <- bytes.Clone(line):
	default:
	}
	return len(line), nil
}

func (q *logQueue) copyTo(out io.Writer) {
	defer close(q.flushed)
	for {
		select {
		case line := <-q.lines:
			_, _ = out.Write(line) // a reader that has gone may come back, as with a named pipe
		case <-q.closing:
			if len(q.lines) == 0 {
				return
			}
		}
	}
}

func (q *logQueue) Close() error {
	close(q.closing)
	select {
	case <-q.flushed:
	case <-time.After(FlushWait):
	}
	return nil
}
