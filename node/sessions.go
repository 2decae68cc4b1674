package node

import (
	"errors"
	"sync"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/p2p/mesh"
)

// These bound the requests that wait to be verified together.
const (
	maxTogether  = 256
	smallRequest = 1 << 10
)

// sessions holds the connected clients.
type sessions struct {
	mu   sync.RWMutex
	open map[rpc.Client]*mesh.Session
}

func (s *sessions) get(c rpc.Client) *mesh.Session {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.open[c]
}

func (s *sessions) count() int {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return len(s.open)
}

// add replaces an earlier session of the client, which may be dead unnoticed.
func (s *sessions) add(c rpc.Client, session *mesh.Session) (remove func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open == nil {
		s.open = map[rpc.Client]*mesh.Session{}
	}
	if earlier := s.open[c]; earlier != nil {
		earlier.Close() // or it would outlive its account's removal
	}
	s.open[c] = session
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.open[c] == session {
			delete(s.open, c)
		}
	}
}

func (s *sessions) dismissIf(matches func(rpc.Client) bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for c, session := range s.open {
		if matches(c) {
			session.Dismiss()
		}
	}
}

// Serve ends the session at the first frame that no honest client sends.
func (h handler) Serve(s *mesh.Session) {
	c := rpc.Client{Account: s.Account, Session: s.ID}
	defer h.sessions.add(c, s)()
	// The account may have been removed since its login was judged.
	if !h.Admits(c.Account) {
		return
	}
	s.Welcome()
	reader := h.newSessionReader(c, s)
	defer reader.close()
	// Requests that arrive together share one verification, at half the cost.
	var together []*request.Request
	_ = s.Receive(func(frame []byte) error {
		m, err := rpc.Decode(frame)
		if err != nil {
			return err
		}
		switch m := m.(type) {
		case rpc.Submit:
			together = append(together, m.Request)
			if m.Request.Account != c.Account {
				return errors.New("a request from another account")
			}
		case rpc.Query:
			reader.onQuery(m)
		default:
			return errors.New("not a client's message")
		}
		if len(together) == 0 || s.Backlog() && len(together) < maxTogether && len(frame) < smallRequest {
			return nil
		}
		requests := together
		together = nil
		return h.serve(c, requests)
	})
}

func (h handler) serve(c rpc.Client, requests []*request.Request) error {
	began := time.Now()
	err := h.epoch().Requests.Verify(requests...)
	h.noteEffort(began)
	if err != nil {
		return err
	}
	bytes := 0
	for _, req := range requests {
		bytes += len(req.Raw)
	}
	return h.inbox.post(h.ctx, bytes, func(now time.Time) {
		for _, req := range requests {
			h.replica.Serve(now, c, req)
		}
	})
}
