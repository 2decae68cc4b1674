package p2p

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
)

const (
	// MaxFrame fits the largest batch with its proof.
	MaxFrame = 5 << 20
	// maxHandshake bounds a frame from someone who is not yet admitted.
	maxHandshake = 8 << 10
	bufferSize   = 32 << 10
	// frameOverhead is charged for each queued frame, so that tiny ones add up.
	frameOverhead = 64
)

// readSize reads the four bytes that start a frame.
func readSize(r io.Reader, limit int) (int, error) {
	var header [4]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return 0, err
	}
	return checkSize(binary.BigEndian.Uint32(header[:]), limit)
}

func checkSize(size uint32, limit int) (int, error) {
	if size > uint32(limit) {
		return 0, fmt.Errorf("a frame of %d bytes is over the limit of %d", size, limit)
	}
	return int(size), nil
}

func readBody(r io.Reader, size int) ([]byte, error) {
	frame := make([]byte, size)
	_, err := io.ReadFull(r, frame)
	return frame, err
}

func readFrame(r io.Reader, limit int) ([]byte, error) {
	size, err := readSize(r, limit)
	if err != nil {
		return nil, err
	}
	return readBody(r, size)
}

func writeFrame(w io.Writer, frame []byte) error {
	_, err := w.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(frame))), frame...))
	return err
}

// outbox queues frames for one stream. It drops what does not fit, so a slow
// reader costs bounded memory and never blocks the sender.
type outbox struct {
	limit int
	// shared counts the bytes in a group of outboxes, if this is one of them.
	shared *sharedRoom

	mu     sync.Mutex
	frames [][]byte
	bytes  int // queued or being written
	closed bool
	ready  chan struct{}
}

// sharedRoom bounds many outboxes together. Each may use a little regardless,
// so that those who do not read cannot starve those who do.
type sharedRoom struct {
	used             atomic.Int64
	limit, guarantee int
}

func newOutbox(limit int) *outbox { return &outbox{limit: limit, ready: make(chan struct{}, 1)} }

func (o *outbox) push(frame []byte) (queued bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	size := len(frame) + frameOverhead
	if o.closed || o.bytes+size > o.limit {
		return false
	}
	if s := o.shared; s != nil && o.bytes+size > s.guarantee && int(s.used.Load())+size > s.limit {
		return false
	}
	o.charge(size)
	o.frames = append(o.frames, frame)
	poke(o.ready)
	return true
}

func (o *outbox) charge(bytes int) {
	if o.bytes += bytes; o.shared != nil {
		o.shared.used.Add(int64(bytes))
	}
}

func poke(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// drain passes everything queued to write, again and again, until write fails
// or ctx ends. Then the outbox is closed.
func (o *outbox) drain(ctx context.Context, write func(frames [][]byte) error) error {
	defer func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.charge(-o.bytes)
		o.frames, o.closed = nil, true
	}()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-o.ready:
		}
		o.mu.Lock()
		frames, bytes := o.frames, o.bytes
		o.frames = nil
		o.mu.Unlock()
		if err := write(frames); err != nil {
			return err
		}
		o.mu.Lock()
		o.charge(-bytes)
		o.mu.Unlock()
	}
}

// pump drains the outbox into a stream, with one write for frames that wait
// together. It sets the flag in the size of each but the last of those.
func (o *outbox) pump(ctx context.Context, stream io.Writer, flag uint32) error {
	w := bufio.NewWriterSize(stream, bufferSize)
	return o.drain(ctx, func(frames [][]byte) error {
		for i, frame := range frames {
			size := uint32(len(frame))
			if i < len(frames)-1 {
				size |= flag
			}
			// A bufio.Writer keeps its first error for Flush.
			_, _ = w.Write(binary.BigEndian.AppendUint32(w.AvailableBuffer(), size))
			_, _ = w.Write(frame)
		}
		return w.Flush()
	})
}
