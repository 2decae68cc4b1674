package rcc

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/vote"
)

// collectorWatch times a primary that also collects its instance's votes. A round passes through
// such a primary several times, so its delays add up. They would go unnoticed behind the other
// instances, which a slow member puts on their slow paths.
type collectorWatch struct {
	// sinceVote runs while a vote of this replica in the first unsettled round awaits its
	// certificate. votedIn is the phase of that vote.
	sinceVote consensus.Stopwatch
	votedIn   vote.Kind
	// collecting is the longest that a phase of that round has taken.
	collecting time.Duration
}

// timeCollector returns how late the collector was in the round that has just been settled, if any.
//
// An honest one needs two hops for a phase, and may wait two more for the fast path. Those four are
// tolerated like any other trailing, and one more hop is left as a margin.
func (e *engine) timeCollector(now time.Time, in *watched, settledThrough uint64) (late time.Duration) {
	if !e.collected {
		return 0
	}
	if in.sinceVote.Running() {
		in.collecting = max(in.collecting, e.Idled(now, in.sinceVote))
	}
	if settledThrough > in.judged {
		late = in.collecting - e.Hop
		in.collectorWatch = collectorWatch{}
	}

	phase, awaits := in.AwaitedCertificate(settledThrough + 1)
	switch {
	case !awaits:
		in.sinceVote = consensus.Stopwatch{}
	case !in.sinceVote.Running() || phase != in.votedIn:
		in.sinceVote, in.votedIn = e.StartStopwatch(now), phase
	}
	return late
}
