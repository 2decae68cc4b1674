package node

import (
	"log/slog"
	"strings"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
)

// lastingFinding is how long a finding must hold to be logged. A peer's restart takes less.
const lastingFinding = 5 * time.Second

// findingLog logs once each finding that lasts, with its remedy, and once more when it has passed.
type findingLog struct {
	log  *slog.Logger
	held map[string]heldFinding
}

type heldFinding struct {
	since time.Time
	// logged is the problem as it was logged, or empty.
	logged string
}

func (l *findingLog) update(now time.Time, findings []rpc.Finding) {
	before := l.held
	l.held = map[string]heldFinding{}
	for _, f := range findings {
		// The figures in a problem change all the time. Its subject and its remedy do not.
		subject, _, _ := strings.Cut(f.Problem, " ")
		key := subject + " " + f.Remedy
		held, known := before[key]
		if !known {
			held.since = now
		}
		if held.logged == "" && now.Sub(held.since) >= lastingFinding {
			held.logged = f.Problem
			l.log.Warn("something is amiss", "problem", f.Problem, "remedy", f.Remedy)
		}
		l.held[key] = held
	}
	for key, held := range before {
		if _, lasts := l.held[key]; !lasts && held.logged != "" {
			l.log.Info("no longer amiss", "problem", held.logged)
		}
	}
}
