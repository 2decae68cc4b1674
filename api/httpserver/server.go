// Package httpserver listens for the callers of a node or a gateway, bounds their connections, and stops
// without leaving one of them in doubt. It is not an API for other programs.
package httpserver

import (
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quorate-net/quorate/internal/fsutil"
)

// mostConnections bounds the memory of the API's connections where open files are plentiful.
const mostConnections = 4096

// Server is an HTTP server with a bound on its connections, so that callers cannot use up the files
// that storage and consensus need.
type Server struct {
	http     *http.Server
	listener *Listener
	limit    int
	// accepted is closed once every connection that will come is in conns.
	accepted chan struct{}
	// closing makes each answer end its connection. A caller that keeps its connections then has none
	// left on which a call could cross with the node's closing it.
	closing atomic.Bool

	mu    sync.Mutex
	conns map[net.Conn]connState
	// lastCall is when a connection last began or ended a call.
	lastCall time.Time
}

type connState struct {
	http.ConnState
	since time.Time
}

// New returns a server that does not serve yet.
func New(listener *Listener, handler http.Handler, log *slog.Logger) *Server {
	s := &Server{
		listener: listener, limit: min(mostConnections, fsutil.OpenFileShare()),
		accepted: make(chan struct{}), conns: map[net.Conn]connState{},
	}
	s.http = &http.Server{
		ConnState: s.onState, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 32 << 10,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if s.closing.Load() {
				w.Header().Set("Connection", "close")
			}
			handler.ServeHTTP(w, r)
		}),
	}
	return s
}

// Serve returns nil once the server takes no more connections.
func (s *Server) Serve() error {
	defer close(s.accepted)
	err := s.http.Serve(s.listener)
	if errors.Is(err, http.ErrServerClosed) || errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}

func (s *Server) stopAccepting() {
	_ = s.listener.Close()
	<-s.accepted
}

func (s *Server) onState(conn net.Conn, state http.ConnState) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, known := s.conns[conn]
	switch {
	case state == http.StateClosed || state == http.StateHijacked:
		delete(s.conns, conn)
	case state == http.StateNew:
		s.conns[conn] = connState{state, time.Now()}
		if len(s.conns) > s.limit {
			s.dropLongestUnused()
		}
	case known:
		s.lastCall = time.Now()
		s.conns[conn] = connState{state, s.lastCall}
	}
}

// dropLongestUnused takes a leaked connection before a new one, so that health checks still get through.
// If all the others are in a call, it is the new one that goes.
func (s *Server) dropLongestUnused() {
	var oldest net.Conn
	for conn, state := range s.conns {
		if state.ConnState != http.StateActive && (oldest == nil || state.since.Before(s.conns[oldest].since)) {
			oldest = conn
		}
	}
	delete(s.conns, oldest)
	// Closing TLS may wait for the other end, and the connection under it never does.
	if secured, isTLS := oldest.(interface{ NetConn() net.Conn }); isTLS {
		oldest = secured.NetConn()
	}
	_ = oldest.Close()
}

// activity returns when the last call began or ended, and how many connections are in one or about to be.
func (s *Server) activity() (lastCall time.Time, busy int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, state := range s.conns {
		justOpened := state.ConnState == http.StateNew && time.Since(state.since) < time.Second
		if state.ConnState == http.StateActive || justOpened {
			busy++
		}
	}
	return s.lastCall, busy
}
