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
	if status := s.Status(); !status.Ready {
		return problemf(http.StatusServiceUnavailable, "not_ready", "%s", status.Reason)
	}
	return reply(c, http.StatusOK, healthJSON{"ready"})
}

func (s *server) status(c *call) error { return reply(c, http.StatusOK, s.Status()) }

func (s *server) members(c *call) error {
	epoch := s.Epoch()
	return reply(c, http.StatusOK, epoch.Listing(epoch.Number))
}

func (s *server) backup(c *call) error {
	c.w.Header().Set("Content-Type", "application/gzip")
	if err := s.Backup(c.r.Context(), c.w); errors.Is(err, ledger.ErrHalfRestored) {
		return problemf(http.StatusServiceUnavailable, "unavailable", "%v", err)
	} else if err != nil {
		panic(http.ErrAbortHandler) // the status has been sent, so only a broken stream can tell
	}
	return nil
}

func (s *server) proposals(c *call) error {
	agenda, err := s.View().Agenda()
	if err != nil {
		return err
	}
	return reply(c, http.StatusOK, agenda.Listing(&s.Epoch().Roster, time.Now(), false))
}
