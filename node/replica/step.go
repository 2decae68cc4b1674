package replica

import (
	"time"

	"github.com/quorate-net/quorate/consensus"
)

// Step acts on all input so far and returns when it must next be called. After an error the replica
// does nothing more. Either storage has failed, or this release cannot follow the ledger.
func (r *Replica) Step(now time.Time) (deadline time.Time, err error) {
	r.observe(now)
	r.receiveOffered(now)
	r.openGates(now)
	engineDeadline := r.runEngine(now)
	r.commitHandover()
	deadline = consensus.Earliest(engineDeadline, r.runChores(now))

	sentToSelf := r.flush(now)
	if sentToSelf {
		deadline = now
	}
	// This comes after the flush, so that the last votes of the old epoch have left.
	if !r.stopped() && (r.ended() || r.mayResumeVoting()) {
		r.stopOn(r.restartEngine(now))
		deadline = now
	}
	return deadline, r.err
}

// runEngine steps the engine until it decides nothing more.
func (r *Replica) runEngine(now time.Time) (deadline time.Time) {
	for r.voting() {
		r.pool.SetClosed(r.ledger.Closed())
		deadline = r.engine.Step(now)
		if len(r.out.Decisions) == 0 {
			break
		}
		r.stopOn(r.applyDecisions())
	}
	return deadline
}

// runChores does all that is due outside the engine. Each chore returns when it is next due.
func (r *Replica) runChores(now time.Time) (deadline time.Time) {
	chores := []func(time.Time) time.Time{
		r.pool.GateDeadline,
		r.watchRequests,
		r.takeUpOffers,
		r.fetchBlocks,
		r.fetchSnapshot,
		r.keepSnapshots,
		r.announceReady,
		r.serveCatchUp,
		r.passBarriers,
		r.confirmReads,
		r.probeLinks,
		r.sendHeartbeats,
	}
	for _, chore := range chores {
		if r.stopped() {
			break
		}
		deadline = consensus.Earliest(deadline, chore(now))
	}
	return deadline
}

// flush is the one place that persists and then sends. It reports whether the engine was handed
// messages of its own, and so has more to do.
//
// No vote of the engine may leave before the records that it rests on are on disk. A validator that
// crashed in between would not know of that vote, and could sign a conflicting one after the
// restart. Its own votes reach its engine through here too, so they count towards no quorum before then.
func (r *Replica) flush(now time.Time) (sentToSelf bool) {
	out, answers := r.out, r.answers
	r.out, r.answers = consensus.Output{}, nil
	if r.stopped() {
		return false
	}
	if err := r.persist(out); err != nil {
		r.stopOn(err)
		return false
	}

	for _, a := range answers {
		r.cfg.Host.Answer(a.to, a.frame)
	}
	for _, s := range out.Sends {
		if s.To == consensus.Self {
			r.engine.Receive(now, r.seat, s.Message)
			sentToSelf = true
		} else {
			r.sendForEngine(s)
		}
	}
	for _, job := range out.Jobs {
		r.cfg.Host.Work(r.whileVoting(job))
	}
	for _, m := range out.Marks {
		r.mark(m)
	}
	return sentToSelf
}

// persist appends the records of one step to the vote log, with at most one fsync.
func (r *Replica) persist(out consensus.Output) error {
	r.journal.Append(out.Records)
	mustSync := out.Sync
	for _, found := range out.Evidence {
		liar := r.epoch.Validators[found.First.Signer].Name
		isNew := r.journal.AppendEvidence(Evidence{Validator: liar, Epoch: r.epoch.Number, Evidence: found})
		mustSync = mustSync || isNew
	}
	if mustSync {
		if err := r.journal.Sync(); err != nil {
			return err
		}
	}
	trimmed, err := r.journal.Truncate(r.height(), r.engine)
	if trimmed {
		r.mark(MarkTruncate)
	}
	return err
}

// whileVoting drops the result of a job that outlives its engine.
func (r *Replica) whileVoting(job consensus.Job) consensus.Job {
	epoch := r.epoch
	return func() func() {
		finish := job()
		return func() {
			if r.epoch == epoch && r.voting() {
				finish()
			}
		}
	}
}
