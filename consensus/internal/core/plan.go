package core

import (
	"cmp"
	"slices"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
)

// planStep is the batch that a new view must propose again in a round. Its view is that of the
// evidence for it.
type planStep struct {
	vote.Statement
	// certified says that the evidence is a prepared certificate.
	certified bool
}

// derive returns what a view must start from: the highest floor in the reports, and the batch
// that it must propose again in each round after that.
//
// Suppose that a round was committed, or proven to a client. Then n−f replicas cast a second vote
// for it, and each of them held a certificate for that round and for every round before it. The
// reports come from n−f replicas too, so an honest one is in both sets, and it reports those
// certificates or a floor above them. Every later view had to propose the same batch again, so
// the newest certificate of the round names it. By the same argument, nothing was committed
// after a round for which nobody reports a certificate, and the plan may end there.
func (r Rules) derive(reports []report, base uint64, faults int) (decided uint64, plan []planStep) {
	newest := map[uint64]planStep{}
	for _, report := range reports {
		decided = max(decided, report.summary.decided)
		for _, st := range report.summary.prepared {
			if best, found := newest[st.Round]; !found || st.View > best.View {
				newest[st.Round] = planStep{st, true}
			}
		}
	}
	weighPrepares(newest, reports, faults)

	for round := max(decided, base) + 1; ; round++ {
		step, found := newest[round]
		if !found {
			step, found = r.fillHole(newest, round)
		}
		if !found {
			return decided, plan
		}
		plan = append(plan, step)
		if r.endsPlan(step.Digest) {
			return decided, plan
		}
	}
}

// weighPrepares lets a batch that may have been decided on the fast path replace an older certificate.
//
// Such a decision has the prepares of all replicas, and perhaps none of them saw a certificate. At
// least f+1 of the reports are honest, and show that batch prepared in its view or a later one. No
// other batch can have f+1 such reports, or a certificate from that view on.
//
// Zyzzyva as published prefers any certificate, and "Revisiting Fast Practical Byzantine Fault
// Tolerance" shows how an old one then undoes a newer fast decision. The opposite preference is as
// wrong: f liars and one honest replica with a stale prepare would undo a commit. So the newer
// evidence wins. In the same view the certificate does, since it shows that not all agreed.
func weighPrepares(newest map[uint64]planStep, reports []report, faults int) {
	var prepares []vote.Statement
	for _, report := range reports {
		prepares = append(prepares, report.summary.prepares...)
	}
	slices.SortStableFunc(prepares, func(a, b vote.Statement) int { return cmp.Compare(b.View, a.View) })

	// The newest come first, so a batch's prepare number f+1 has the highest view that f+1 have reached.
	counts := map[vote.Statement]int{}
	for _, st := range prepares {
		batch := vote.Statement{Round: st.Round, Digest: st.Digest}
		counts[batch]++
		best, found := newest[st.Round]
		if counts[batch] == faults+1 && (!found || st.View > best.View) {
			newest[st.Round] = planStep{st, false}
		}
	}
}

// fillHole returns a no-op for a round without evidence, if a later round may be decided. That can
// be so only where the prepares of all replicas decide a batch, whatever came before it.
func (r Rules) fillHole(newest map[uint64]planStep, round uint64) (noOp planStep, needed bool) {
	if !r.FastPath || !r.secondVoteNamesBatch() {
		return planStep{}, false
	}
	for later := round + 1; later <= round+Window; later++ {
		if step, found := newest[later]; found {
			st := vote.Statement{Kind: vote.Prepare, Instance: step.Instance, Round: round, Digest: request.NoOp.Digest}
			return planStep{st, false}, true
		}
	}
	return planStep{}, false
}
