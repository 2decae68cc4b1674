package sim

import (
	"testing"
	"time"

	"github.com/quorate-net/quorate/consensus"
)

// These two seats leave only one run of three prompt leaders, so a chain of PVP skips two views for each
// commit. The lines are narrow and short, so that the bytes of those views decide how long a write takes.
func TestSlowMembersInSpreadSeatsDoNotFillNarrowLines(t *testing.T) {
	const validators, megabits = 7, 5
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		s := &script{t: t, instances: validators}
		s.bootOnLinks(protocol, megabits, 100*time.Microsecond, validators)
		w := s.w
		slow := []*process{w.procs[2], w.procs[5]}
		requireRecovery(t, w, without(w.procs, slow), smallWrite, writeGap, func() {
			for _, p := range slow {
				p.fsyncTime = time.Second
			}
		})
	})
}
