package wire

import (
	"bufio"
	"context"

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
	go func() {
		defer d.Close()
		_ = d.Out.Pump(d.Context, stream, 0)
	}()
	return d
}

// Close resets the stream, and drops what is not sent yet.
func (d *Duplex) Close() { d.cancel() }
