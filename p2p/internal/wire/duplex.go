package wire

import (
	"bufio"
	"context"
	"io"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
)

// duplexBytes bounds what waits to be sent on one session.
const duplexBytes = 24 << 20

// Duplex is one end of the stream between a client and a node.
type Duplex struct {
	// Context ends when the stream does.
	Context context.Context
	Stream  network.Stream
	In      *bufio.Reader
	Out     *Outbox
	cancel  context.CancelFunc
}

// NewDuplex starts to send what is put in Out, until ctx ends. The room may be nil.
func NewDuplex(ctx context.Context, stream network.Stream, room *SharedRoom) *Duplex {
	d := &Duplex{Stream: stream, In: bufio.NewReaderSize(stream, BufferSize), Out: NewOutbox(duplexBytes)}
	d.Out.shared = room
	d.Context, d.cancel = context.WithCancel(ctx)
	context.AfterFunc(d.Context, func() { _ = stream.Reset() })
	var out io.Writer = stream
	if room != nil {
		out = impatientWriter{stream}
	}
	go func() {
		defer d.Close()
		_ = d.Out.Pump(d.Context, out, 0)
	}()
	return d
}

// Close resets the stream, and drops what is not sent yet.
func (d *Duplex) Close() { d.cancel() }

// A node gives up on a client that takes longer than pieceTime to read pieceBytes. The answers that wait
// for it take room from all other sessions.
const (
	pieceBytes = 64 << 10
	pieceTime  = 20 * time.Second
)

// impatientWriter fails if its reader makes too little progress.
type impatientWriter struct{ network.Stream }

func (w impatientWriter) Write(data []byte) (written int, err error) {
	for piece := range slices.Chunk(data, pieceBytes) {
		_ = w.SetWriteDeadline(time.Now().Add(pieceTime)) // a broken stream fails the write too
		n, err := w.Stream.Write(piece)
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}
