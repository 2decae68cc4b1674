package httpapi

import (
	"errors"
	"net/http"
	"time"

	"github.com/quorate-net/quorate/ledger"
)

type healthJSON struct {
	Status string `json:"status"`
}

func (s *server) healthz(c *call) error { return reply(c, http.StatusOK, healthJSON{"ok"}) }

func (s *server) readyz(c *call) error {
	if reason := s.NotReady(); reason != "" {
		return problemf(http.StatusServiceUnavailable, "not_ready", "%s", reason)
	}
	return reply(c, http.StatusOK, healthJSON{"ready"})
}

func (s nodeServer) status(c *call) error { return reply(c, http.StatusOK, s.node.Status()) }

func (s nodeServer) members(c *call) error {
	epoch := s.Epoch()
	return reply(c, http.StatusOK, epoch.Listing(epoch.Number))
}

func (s nodeServer) backup(c *call) error {
	c.w.Header().Set("Content-Type", "application/gzip")
	if err := s.node.Backup(c.r.Context(), c.w); errors.Is(err, ledger.ErrHalfRestored) {
		return problemf(http.StatusServiceUnavailable, "unavailable", "%v", err)
	} else if err != nil {
		panic(http.ErrAbortHandler) // the status has been sent, so only a broken stream can tell
	}
	return nil
}

func (s nodeServer) proposals(c *call) error {
	agenda, err := s.node.View().Agenda()
	if err != nil {
		return err
	}
	return reply(c, http.StatusOK, agenda.Listing(&s.Epoch().Roster, time.Now(), false))
}
