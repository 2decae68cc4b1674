package node

import (
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/replica"
	"github.com/quorate-net/quorate/internal/rpc"
	"github.com/quorate-net/quorate/p2p"
)

// sessions holds the connected clients.
type sessions struct {
	mu   sync.RWMutex
	open map[replica.Client]*p2p.Session
}

func (s *sessions) get(c replica.Client) *p2p.Session {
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
func (s *sessions) add(c replica.Client, session *p2p.Session) (remove func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open == nil {
		s.open = map[replica.Client]*p2p.Session{}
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

func (s *sessions) closeIf(doomed func(replica.Client) bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for c, session := range s.open {
		if doomed(c) {
			session.Close()
		}
	}
}

// Serve ends the session at the first frame that no honest client sends.
func (h handler) Serve(s *p2p.Session) {
	c := replica.Client{Account: s.Account, Session: s.ID}
	defer h.sessions.add(c, s)()
	// The account may have been removed since its login was judged.
	if !h.Admits(c.Account) {
		return
	}
	s.Welcome()
	_ = s.Receive(func(frame []byte) error {
		m, err := rpc.Decode(frame)
		if err != nil {
			return err
		}
		switch m := m.(type) {
		case rpc.Submit:
			if m.Request.Account != c.Account {
				return errors.New("a request from another account")
			}
			if err := h.epoch().Requests.Verify(m.Request); err != nil {
				return err
			}
			return h.inbox.post(h.ctx, len(frame), func(now time.Time) { h.replica.Serve(now, c, m.Request) })
		case rpc.Query:
			body, err := h.query(c, m)
			if err != nil {
				body = []byte(err.Error())
			}
			s.Send(codec.Encode(rpc.Reply{ID: m.ID, Failed: err != nil, Body: body}))
			return nil
		}
		return errors.New("not a client's message")
	})
}

func (n *Node) query(c replica.Client, m rpc.Query) ([]byte, error) {
	switch m.Topic {
	case rpc.TopicStatus:
		return json.Marshal(backend{n}.Status())
	case rpc.TopicHistory:
		q, err := codec.Decode(m.Body, rpc.ReadHistoryQuery)
		if err != nil {
			return nil, err
		}
		if n.status.Load().Committed.Height < q.Height {
			return nil, fmt.Errorf("block %d is not committed here yet", q.Height)
		}
		page, err := n.view.History(q)
		// The right is checked last, so that it is no older than the page.
		if account := n.epoch().Account(c.Account); account == nil || !account.MayRead(q.Key) {
			return []byte(rpc.Forbidden), nil
		}
		return codec.Encode(page), err
	}
	return nil, errors.New("unknown query")
}
