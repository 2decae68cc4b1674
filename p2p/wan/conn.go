package wan

import (
	"bytes"
	"context"
	"net"
	"time"
)

const (
	// A piece is what one read brings, and piecesInFlight of them fill any link in
	// the table.
	pieceBytes     = 32 << 10
	piecesInFlight = 1024
)

// DialContext dials like net.Dialer, and shapes both directions of the
// connection. The listener need know nothing.
func (m *Map) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	link, far := Between(m.Region, m.Nodes[address])
	if err != nil || !far {
		return conn, err
	}
	return link.shape(conn), nil
}

type shaped struct {
	net.Conn
	local, remote net.Addr
}

func (s shaped) LocalAddr() net.Addr  { return s.local }
func (s shaped) RemoteAddr() net.Addr { return s.remote }

func (l Link) shape(conn net.Conn) net.Conn {
	near, far := net.Pipe()
	go l.carry(far, conn)
	go l.carry(conn, far)
	return shaped{near, conn.LocalAddr(), conn.RemoteAddr()}
}

type piece struct {
	data []byte
	due  time.Time
}

// carry delays the end of the stream too, as a real link would.
func (l Link) carry(from, to net.Conn) {
	pieces := make(chan piece, piecesInFlight)
	go func() {
		defer close(pieces)
		buf := make([]byte, pieceBytes)
		var sent time.Time // when the link will have sent all so far
		for err := error(nil); err == nil; {
			var n int
			n, err = from.Read(buf)
			if sent.Before(time.Now()) {
				sent = time.Now()
			}
			sent = sent.Add(time.Duration(n) * time.Second / time.Duration(l.BytesPerSecond))
			pieces <- piece{bytes.Clone(buf[:n]), sent.Add(l.Delay)}
		}
	}()
	var err error
	for p := range pieces {
		if err == nil {
			time.Sleep(time.Until(p.due))
			_, err = to.Write(p.data)
			if err != nil {
				_ = from.Close() // ends the reader
			}
		}
	}
	_ = to.Close()
}
