package httpserver

import (
	"context"
	"time"
)

const (
	// A server that was used within recentUse goes on serving for noticeTime after it has stopped
	// being ready. Callers and load balancers then move on before anything is refused.
	recentUse  = 2 * time.Second
	noticeTime = 500 * time.Millisecond
	drainPoll  = 5 * time.Millisecond
)

// Drain takes no more connections, and waits for the calls in progress for at most a time. It stops waiting
// once that is in vain. The caller has stopped being ready.
func (s *Server) Drain(limit time.Duration, inVain func() bool) {
	s.closing.Store(true)
	lastCall, _ := s.activity()
	if time.Since(lastCall) < recentUse {
		WaitUntil(noticeTime, inVain)
		s.listener.emptyAcceptQueue()
	}
	s.stopAccepting()
	s.http.SetKeepAlivesEnabled(false)
	WaitUntil(limit, func() bool {
		_, busy := s.activity()
		return busy == 0 || inVain()
	})
}

// WaitUntil polls a condition for at most a time.
func WaitUntil(limit time.Duration, done func() bool) {
	for deadline := time.Now().Add(limit); time.Now().Before(deadline) && !done(); {
		time.Sleep(drainPoll)
	}
}

// Stop ends all connections. Waiting calls must have been woken, and get a moment to send their errors.
func (s *Server) Stop() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = s.http.Shutdown(ctx)
	_ = s.http.Close()
}
