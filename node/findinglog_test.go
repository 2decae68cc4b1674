package node

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/quorate-net/quorate/api/rpc"
)

func TestAFindingIsLoggedOnceAndOnlyIfItLasts(t *testing.T) {
	var log strings.Builder
	findings := findingLog{log: slog.New(slog.NewTextHandler(&log, nil))}
	for second := range 20 {
		var found []rpc.Finding
		if second < 15 {
			found = append(found, rpc.Finding{Problem: fmt.Sprintf("acme has %d MiB left", 99-second), Remedy: "make room"})
		}
		if second%4 != 0 {
			found = append(found, rpc.Finding{Problem: "bolt is unreachable", Remedy: "start it"})
		}
		findings.update(time.Unix(int64(second), 0), found)
	}
	text := log.String()
	if strings.Count(text, "make room") != 1 || strings.Count(text, "no longer") != 1 || strings.Contains(text, "bolt") {
		t.Errorf("the log is:\n%s", text)
	}
}
