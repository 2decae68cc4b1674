package httpserver

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"syscall"
	"time"
)

const (
	// handshakeTime lets the connections that are half made reach the accept queue.
	handshakeTime = 200 * time.Millisecond
	// acceptTime bounds the wait for that queue to empty.
	acceptTime = 2 * time.Second
)

// Listener can close without resetting a connection on which a caller has sent its request.
type Listener struct {
	net.Listener
	// URL is that of the routes.
	URL    string
	socket syscall.RawConn
}

// UseTLS must come before the first connection is accepted.
func (l *Listener) UseTLS(certFile, keyFile string) error {
	config, err := TLSConfig(certFile, keyFile)
	if err == nil {
		l.Listener, l.URL = tls.NewListener(l.Listener, config), "https://"+l.Addr().String()
	}
	return err
}

// Listen listens at HOST:PORT.
func Listen(ctx context.Context, addr string) (*Listener, error) {
	var config net.ListenConfig
	// A multipath socket takes no packet filter.
	config.SetMultipathTCP(false)
	listener, err := config.Listen(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	socket, err := listener.(syscall.Conn).SyscallConn()
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return &Listener{Listener: listener, URL: "http://" + listener.Addr().String(), socket: socket}, nil
}

// emptyAcceptQueue comes before a planned Close. The kernel resets what is in that queue,
// and a caller cannot tell such a reset from one that comes after its write was taken.
func (l *Listener) emptyAcceptQueue() {
	err := ignoreNewCallers(l.socket)
	if err != nil {
		return
	}
	time.Sleep(handshakeTime)
	deadline := time.Now().Add(acceptTime)
	for acceptQueueLength(l.socket) > 0 && time.Now().Before(deadline) {
		time.Sleep(drainPoll)
	}
}
