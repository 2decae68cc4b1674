package poe

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/internal/core"
	"github.com/quorate-net/quorate/internal/vote"
)

// In Linear-PoE a replica sees nobody else's votes, so it cannot tell that the primary has kept
// it in the dark. A recovery certificate tells it. That has the check-commits of f+1 replicas, so
// an honest one among them has the round. It commits nothing, since only n−f check-commits are
// sure to survive a view change.

// recoveryState is one round's part in that.
type recoveryState struct {
	// withoutQuorum runs from when the aggregator had f+1 check-commits, but not n−f.
	withoutQuorum consensus.Stopwatch
	// nextRecoveryView is the first view for which the aggregator has made no recovery certificate.
	nextRecoveryView uint64
	// batchAskedFor says that this replica has asked for the batch that it was kept from.
	batchAskedFor bool
}

// offerRecovery is the aggregator's part (Figure 14, line 9). It first waits a little for n−f
// check-commits, because a recovery certificate costs every replica a pairing to verify.
func (e *linearEngine) offerRecovery(now time.Time, number uint64) (deadline time.Time) {
	round := e.partialsOf(number)
	aggregator := e.aggregatorOf(vote.Statement{Kind: vote.CheckCommit, Round: number})
	if aggregator != e.Self || round.nextRecoveryView > e.View() || round.checkCommits.Since(e.View()) <= e.Group.F() {
		return time.Time{}
	}
	if !round.withoutQuorum.Running() {
		round.withoutQuorum = e.StartStopwatch(now)
	}
	patience := consensus.ResendInterval(e.Timeout) / 4
	if left := patience - e.Waited(now, round.withoutQuorum); left > 0 {
		return consensus.After(now, left)
	}
	e.gatherer.Combine(&round.checkCommits, e.View(), e.Group.F()+1, func(cert *vote.Certificate) {
		round.nextRecoveryView = cert.View + 1
		e.Out.Send(consensus.Everyone, recovery{cert})
		e.onRecovery(recovery{cert})
	})
	return time.Time{}
}

// onRecovery asks one of the signers for the rounds that this replica lacks (Figure 14, line 13).
func (e *linearEngine) onRecovery(m recovery) {
	last := min(m.cert.Round, e.Floor()+core.Window)
	if last <= e.recoveringThrough {
		return
	}
	for round := e.Floor() + 1; round <= last; round++ {
		if s := e.At(round); s == nil || !s.HeldIn(m.cert.View) {
			e.recoveringThrough = last
			e.AskOneOf(m.cert.Signers())
			e.Out.Mark(consensus.MarkRecovery)
			return
		}
	}
}

// fetchRecovered asks for a round's batch, once the signer's answer has brought its certificate.
func (e *linearEngine) fetchRecovered(s *core.Slot) {
	round := e.partialsOf(s.Round)
	if s.Round <= e.recoveringThrough && !round.batchAskedFor && s.CertifiedIn(e.View()) && e.LacksBatch(s) {
		round.batchAskedFor = true
		e.FetchFrom(s.Prepared.Statement, s.Prepared.Signers())
	}
}
