package sim

import (
	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/replica/message"
)

// inventedHeight is beyond that of any run.
const inventedHeight = 1 << 20

// heldSeats returns the seats of a cluster whose keys the liars hold: their own, and
// others until they have so many in all.
func (w *world) heldSeats(epoch *membership.Epoch, cluster vote.Group, inAll int) (seats []int) {
	spare := inAll - w.faultySigners(epoch, vote.Statement{Instance: epoch.Committee.ClusterOf(cluster[0])})
	for _, seat := range cluster {
		if !w.process(epoch.Validators[seat].Name).honest() {
			seats = append(seats, seat)
		} else if spare > 0 {
			seats = append(seats, seat)
			spare--
		}
	}
	return seats
}

// signAs signs with the key that a seat had in an epoch, whoever's that is.
func (w *world) signAs(epoch *membership.Epoch, seat int, s vote.Statement) vote.Vote {
	m := epoch.Validators[seat]
	return epoch.Committee.Sign(w.process(m.Name).keys[m.ValidatorKey], seat, s)
}

// inventOutcome executes a request on an empty ledger, so that all its hashes fit.
func (w *world) inventOutcome(req *request.Request, epoch uint64) ledger.Outcome {
	private, err := ledger.Open(store.NewMemory(), ledger.NewLineage(w.first), w.app)
	w.must(err)
	b, err := private.Execute(1, 0, request.NewBatch(0, []*request.Request{req}))
	w.must(err)
	outcome := b.Outcome(b.Records[0])
	outcome.Header.Epoch, outcome.Header.Height = epoch, inventedHeight
	return outcome
}

// deceiveClient has all liars answer a client's newest call alike.
//
// Of an epoch that has ended they hold one key less than a quorum. If the client knew of
// that end before its call began, they hold all.
func (l *liar) deceiveClient(c *client) {
	w, pending := l.w, c.newest
	if pending == nil || c.calls[pending.req.ID] == nil {
		return
	}
	epoch := w.latest()
	if l.uses(oldKeys) {
		epoch = pick(w, w.decoders...).Epoch
	}
	cluster, keys := pick(w, epoch.Committee.Clusters...), 0
	if epoch.Number < w.latest().Number {
		keys = cluster.Quorum() - 1
		w.marks[markOldKeys]++
	}
	refusers := w.heldSeats(epoch, cluster, 0)
	if epoch.Number < pending.knownEpoch {
		keys = len(cluster)
	}
	outcome := w.inventOutcome(pending.req, pick(w, epoch.Number, w.latest().Number))
	st := vote.Statement{
		Kind: pick(w, vote.Seal, vote.CheckCommit, vote.Response), Instance: epoch.Committee.ClusterOf(cluster[0]), Round: inventedHeight, Digest: outcome.Header.Hash(),
	}
	for _, seat := range w.heldSeats(epoch, cluster, keys) {
		answer := rpc.Answer{Outcome: outcome, Epoch: epoch.Number, Vote: w.signAs(epoch, seat, st)}
		_ = c.judge(w.process(epoch.Validators[seat].Name), answer) // an error only shows that the lie was seen through
	}
	for _, seat := range refusers {
		c.onRefusal(w.process(epoch.Validators[seat].Name), rpc.Refusal{Request: pending.req.ID, Reason: rpc.Expired})
	}
}

// rewriteEndedEpoch offers a replica that is still in an ended epoch another next block,
// signed by one key less than a quorum.
func (l *liar) rewriteEndedEpoch(to *process) {
	w := l.w
	if to.replica == nil || to.epoch().Number >= w.latest().Number {
		return
	}
	epoch, tip := to.epoch(), to.status().Committed
	cluster := pick(w, epoch.Committee.Clusters...)
	batch := l.Batch(request.NewBatch(tip.Time, nil))
	header := ledger.Header{Epoch: epoch.Number, Height: tip.Height + 1, Round: tip.Round + 1, Parent: tip.Hash, Batch: batch.Digest}
	cert := vote.Certificate{Statement: vote.Statement{
		Kind: pick(w, vote.Seal, vote.CheckCommit, vote.Response, vote.Checkpoint), Instance: epoch.Committee.ClusterOf(cluster[0]), Round: header.Round, Digest: header.Hash(),
	}}
	for _, seat := range w.heldSeats(epoch, cluster, cluster.Quorum()-1) {
		cert.Shares = append(cert.Shares, w.signAs(epoch, seat, cert.Statement).Share)
	}
	block := ledger.Sealed{Anchor: ledger.Anchor{Header: header, Proof: ledger.Proof{Cert: cert}}, Batch: batch}
	l.send(to, codec.Encode(message.Blocks{Height: header.Height, Blocks: []ledger.Sealed{block}}))
	w.marks[markOldKeys]++
}
