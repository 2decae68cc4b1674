package poe

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

const (
	// The primary uses half of the window, so that a backup which is a few
	// commits behind still votes.
	maxInFlight = window / 2
	// maxBytesInFlight keeps the work ahead of a new request short.
	maxBytesInFlight = 2 << 20
	batchBytes       = 256 << 10
	// pace is how long a small batch may grow while earlier rounds are in flight.
	pace = 10 * time.Millisecond
)

// propose is the primary role of Figure 3. It returns when to try again.
func (e *engine) propose(now time.Time) (retry time.Time) {
	if e.changing() || e.primary() != e.Self {
		return time.Time{}
	}
	inFlight, bytes := 0, 0
	for round := max(e.committed, e.decided()) + 1; round <= e.committed+window; round++ {
		s := e.slots[round]
		if s != nil && (s.preparedIn(e.view) || e.proposalFor(s) != nil) {
			if inFlight++; s.preparedBatch != nil {
				bytes += len(s.preparedBatch.Raw)
			}
			continue
		}
		var batch *request.Batch
		if digest, planned := e.entered.planned(round); planned {
			if batch = e.find(round, digest); batch == nil {
				return time.Time{}
			}
			e.Out.Mark(consensus.MarkRepropose)
		} else {
			waiting := e.Pool.Waiting()
			if waiting == 0 || inFlight >= maxInFlight || bytes >= maxBytesInFlight {
				return time.Time{}
			}
			if due := e.lastProposal.Add(pace); inFlight > 0 && waiting < batchBytes && now.Before(due) {
				return due
			}
			batch = e.Pool.Take(now, batchBytes)
		}
		v := e.sign(vote.Prepare, round, batch.Digest)
		e.persistPrepare(e.slot(round), acceptance{v, v.Share}, batch)
		e.Out.Send(consensus.Everyone, proposal{v, batch})
		e.Out.Send(consensus.Self, voteMessage{v})
		delete(e.gathered, batch.Digest)
		e.lastProposal = now
		inFlight, bytes = inFlight+1, bytes+len(batch.Raw)
	}
	return time.Time{}
}
