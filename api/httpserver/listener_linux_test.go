package httpserver

import (
	"bufio"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"testing"
	"time"
)

// slowListener is that of a busy machine, on which connections wait in the kernel.
type slowListener struct{ net.Listener }

func (l slowListener) Accept() (net.Conn, error) {
	time.Sleep(10 * time.Millisecond)
	return l.Listener.Accept()
}

func TestCallsInTheAcceptQueueAreAnswered(t *testing.T) {
	listener, err := Listen(t.Context(), "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	listener.Listener = slowListener{listener.Listener}
	server := New(listener, http.NotFoundHandler(), slog.New(slog.DiscardHandler))
	defer server.Stop()

	dialer := net.Dialer{}
	var callers []net.Conn
	for range 30 {
		conn, err := dialer.DialContext(t.Context(), "tcp", listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = conn.Close() }()
		_, _ = fmt.Fprint(conn, "GET / HTTP/1.1\r\nHost: node\r\n\r\n")
		callers = append(callers, conn)
	}

	go func() { _ = server.Serve() }()
	listener.emptyAcceptQueue()

	dialer.Timeout = 100 * time.Millisecond
	late, err := dialer.DialContext(t.Context(), "tcp", listener.Addr().String())
	if err == nil {
		_ = late.Close()
		t.Error("a new caller got into the queue")
	}
	server.stopAccepting()
	for i, conn := range callers {
		response, err := http.ReadResponse(bufio.NewReader(conn), nil)
		if err != nil {
			t.Fatalf("caller %d: %v", i, err)
		}
		_ = response.Body.Close()
	}
}
