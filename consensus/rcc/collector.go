package rcc

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
)

// collectorWatch times a primary that also collects its instance's votes. A round passes through
// such a primary several times, so its delays add up. They would go unnoticed behind the other
// instances, which a slow member puts on their slow paths.
type collectorWatch struct {
	// sinceVote runs from this replica's prepare in the first unsettled round to its certificate,
	// and collecting is the time that this has taken.
	sinceVote  consensus.Stopwatch
	collecting time.Duration
}

// timeCollector returns how late the collector was in the round that has just been settled, if any.
//
// An honest one needs two hops, and may wait two more for the fast path. Those four are tolerated
// like any other trailing, and one more hop is left as a margin.
func (e *engine) timeCollector(now time.Time, in *watched, settledThrough uint64) (late time.Duration) {
	if !e.collected {
		return 0
	}
	if in.sinceVote.Running() {
		in.collecting = e.Idled(now, in.sinceVote)
	}
	if settledThrough > in.judged {
		late = in.collecting - e.Hop
		in.collectorWatch = collectorWatch{}
	}

	if !in.AwaitsCertificate(settledThrough + 1) {
		in.sinceVote = consensus.Stopwatch{}
	} else if !in.sinceVote.Running() {
		in.sinceVote = e.StartStopwatch(now)
	}
	return late
}
