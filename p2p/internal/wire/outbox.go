package wire

import (
	"bufio"
	"context"
	"encoding/binary"
	"io"
	"sync"
	"sync/atomic"
)

// Outbox queues frames for one stream. It drops what does not fit, so a slow
// reader costs bounded memory and never blocks the sender.
type Outbox struct {
	limit int
	// shared counts the bytes in a group of outboxes, if this is one of them.
	shared *SharedRoom

	mu     sync.Mutex
	frames [][]byte
	bytes  int // queued or being written
	closed bool
	ready  chan struct{}
}

// SharedRoom bounds many outboxes together. Each may use a little regardless,
// so that those who do not read cannot starve those who do.
type SharedRoom struct {
	Limit, Guarantee int
	used             atomic.Int64
}

// NewOutbox returns an outbox that holds up to limit bytes.
func NewOutbox(limit int) *Outbox { return &Outbox{limit: limit, ready: make(chan struct{}, 1)} }

// Push queues a frame, unless there is no room for it.
func (o *Outbox) Push(frame []byte) (queued bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	size := len(frame) + frameOverhead
	if o.closed || o.bytes+size > o.limit {
		return false
	}
	if s := o.shared; s != nil && o.bytes+size > s.Guarantee && int(s.used.Load())+size > s.Limit {
		return false
	}
	o.charge(size)
	o.frames = append(o.frames, frame)
	Poke(o.ready)
	return true
}

func (o *Outbox) charge(bytes int) {
	o.bytes += bytes
	if o.shared != nil {
		o.shared.used.Add(int64(bytes))
	}
}

// Poke wakes the goroutine that waits on a channel with room for one. It never blocks.
func Poke(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Drain passes everything queued to write, again and again, until write fails
// or ctx ends. Then the outbox is closed.
func (o *Outbox) Drain(ctx context.Context, write func(frames [][]byte) error) error {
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

// Pump drains the outbox into a stream, with one write for frames that wait
// together. It sets the flag in the size of each but the last of those.
func (o *Outbox) Pump(ctx context.Context, stream io.Writer, flag uint32) error {
	w := bufio.NewWriterSize(stream, BufferSize)
	return o.Drain(ctx, func(frames [][]byte) error {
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
