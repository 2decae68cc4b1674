package httpapi

import (
	"cmp"
	"net/http"
	"runtime/pprof"
	"time"
)

const maxProfileSeconds = 300

// profile does without net/http/pprof, whose import would add these routes to the
// default server of any program that embeds a node.
func profile(c *call) error {
	p := c.params("seconds", "debug")
	seconds, debug := min(cmp.Or(p.number("seconds"), 30), maxProfileSeconds), min(p.number("debug"), 2)
	if p.err != nil {
		return malformed(p.err)
	}
	c.w.Header().Set("Content-Type", "application/octet-stream")
	if named := pprof.Lookup(c.arg); named != nil {
		return named.WriteTo(c.w, int(debug))
	} else if c.arg != "profile" {
		return problemf(http.StatusNotFound, "not_found", "the profiles are profile, heap, allocs and goroutine")
	}
	if err := pprof.StartCPUProfile(c.w); err != nil {
		return problemf(http.StatusServiceUnavailable, "unavailable", "%v", err)
	}
	defer pprof.StopCPUProfile()
	select {
	case <-time.After(time.Duration(seconds) * time.Second):
	case <-c.r.Context().Done():
	}
	return nil
}
