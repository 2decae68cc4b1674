package api

import (
	"net/http"

	"github.com/quorate-net/quorate/membership"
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
	type member struct {
		membership.Member
		Role string `json:"role"`
	}
	epoch := s.Epoch()
	members := make([]member, len(epoch.Members))
	for i, m := range epoch.Members {
		members[i] = member{m, "validator"}
	}
	return reply(c, http.StatusOK, struct {
		Epoch   uint64   `json:"epoch"`
		Members []member `json:"members"`
	}{epoch.Number, members})
}
