package mesh

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/quorate-net/quorate/p2p/internal/wire"
)

// On a paced stream the receiver answers with the count of bytes that it has read, as 8 bytes,
// whenever that has risen by acknowledgeAfter.
const (
	acknowledgeAfter = leastWindow / 2
	largestPiece     = 256 << 10
)

// pacedWriter keeps a stream's unacknowledged bytes within a window.
type pacedWriter struct {
	ctx    context.Context
	stream io.ReadWriter
	flow   *flowCounter
	// opened is poked by each acknowledgement.
	opened chan struct{}

	mu                    sync.Mutex
	window                window
	written, acknowledged uint64
	// pieces has the writes that are under way. It is short, as few bytes go unacknowledged.
	pieces []writtenPiece
}

type writtenPiece struct {
	end uint64
	at  time.Time
	// filled says that half of the window or more was then under way.
	filled bool
}

func newPacedWriter(ctx context.Context, stream io.ReadWriter, flow *flowCounter) *pacedWriter {
	return &pacedWriter{ctx: ctx, stream: stream, flow: flow, opened: make(chan struct{}, 1)}
}

func (p *pacedWriter) Write(data []byte) (written int, err error) {
	defer p.flow.setBusy(false)
	for written < len(data) {
		size := p.reserve(len(data) - written)
		if size == 0 {
			p.flow.setBusy(true)
			select {
			case <-p.opened:
				continue
			case <-p.ctx.Done():
				return written, p.ctx.Err()
			}
		}
		n, err := p.stream.Write(data[written : written+size])
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

// reserve returns how many of the bytes may be written now.
func (p *pacedWriter) reserve(wanted int) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	window, underWay := p.window.size(now), int(p.written-p.acknowledged)

	// A piece arrives whole or not at all, so it must be a small part of the window.
	size := min(wanted, max(window/4, acknowledgeAfter), largestPiece)
	if underWay+size > window {
		return 0
	}
	p.written += uint64(size)
	p.pieces = append(p.pieces, writtenPiece{p.written, now, 2*(underWay+size) >= window})
	return size
}

func (p *pacedWriter) readAcknowledgements() error {
	for {
		var count [8]byte
		if _, err := io.ReadFull(p.stream, count[:]); err != nil {
			return err
		}
		if err := p.acknowledge(binary.BigEndian.Uint64(count[:])); err != nil {
			return err
		}
		wire.Poke(p.opened)
	}
}

func (p *pacedWriter) acknowledge(count uint64) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if count <= p.acknowledged || count > p.written {
		return errors.New("it acknowledged bytes that were not under way")
	}
	for p.pieces[0].end < count {
		p.pieces = p.pieces[1:]
	}
	now, bytes := time.Now(), int(count-p.acknowledged)
	p.window.acknowledge(now, bytes, now.Sub(p.pieces[0].at), p.pieces[len(p.pieces)-1].filled)
	p.acknowledged = count
	p.flow.add(bytes)
	return nil
}

// countingReader counts what a stream brings, and acknowledges it if the stream is paced.
type countingReader struct {
	stream             io.ReadWriter
	flow               *flowCounter
	paced              bool
	read, acknowledged uint64
}

func (r *countingReader) Read(data []byte) (int, error) {
	n, err := r.stream.Read(data)
	r.read += uint64(n)
	r.flow.add(n)
	if err == nil && r.paced && r.read-r.acknowledged >= acknowledgeAfter {
		r.acknowledged = r.read
		_, err = r.stream.Write(binary.BigEndian.AppendUint64(nil, r.read))
	}
	return n, err
}
