package replica

import (
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/message"
)

// A client needs the seals of n−f validators, and may not reach so many. A validator that it
// does reach asks the others for it. The question names the client and the answer repeats that,
// so nothing is kept in between.

// leafCost is charged for each request in the block of an outcome, as all go into its proof.
const leafCost = 256

// committedOutcome returns the outcome of a request that the client may see, if that has committed here, and
// what to charge for it.
func (r *Replica) committedOutcome(c rpc.Client, id sig.Hash) (outcome ledger.Outcome, cost int, found bool) {
	record, err := r.ledger.Record(id)
	r.stopOn(err)
	if r.stopped() || record == nil || !r.epoch.MaySee(c.Account, record.Account) {
		return outcome, 0, false
	}
	outcome, leaves, err := r.ledger.Outcome(record)
	r.stopOn(err)
	return outcome, leaves * leafCost, !r.stopped()
}

// sealOn signs a committed block. That needs no record in the vote log, as it only repeats what a
// quorum has made durable.
func (r *Replica) sealOn(header ledger.Header) vote.Vote {
	committee := r.epoch.Committee
	statement := vote.Statement{Kind: vote.Seal, Instance: committee.ClusterOf(r.seat), Round: header.Height, Digest: header.Hash()}
	return committee.Sign(*r.key, r.seat, statement)
}

func (r *Replica) gatherSeals(c rpc.Client, id sig.Hash) {
	frame := codec.Encode(message.GetSeal{Client: c, Request: id})
	for member := range r.addressees(consensus.Everyone) {
		if !r.speaksWire1(member) {
			r.cfg.Host.Send(member, ConsensusLane, frame)
		}
	}
}

func (r *Replica) onGetSeal(now time.Time, from *peers.Peer, m message.GetSeal) {
	if r.key == nil || !from.Allowance.Allows(now) {
		return
	}
	from.Allowance.Spend(now, relayCost)
	if outcome, cost, found := r.committedOutcome(m.Client, m.Request); found {
		from.Allowance.Spend(now, cost)
		r.send(ConsensusLane, message.Seal{GetSeal: m, Epoch: r.epoch.Number, Vote: r.sealOn(outcome.Header)}, from)
	}
}

// relayCost is charged for each question and each seal, either of which may read a large outcome.
const relayCost = 64 << 10

func (r *Replica) onSeal(now time.Time, from *peers.Peer, m message.Seal) {
	if !r.cfg.Host.Connected(m.Client) || !from.Allowance.Allows(now) {
		return
	}
	from.Allowance.Spend(now, relayCost)
	if outcome, cost, found := r.committedOutcome(m.Client, m.Request); found {
		frame := codec.Encode(rpc.Relayed{Answer: rpc.Answer{Outcome: outcome, Epoch: m.Epoch, Vote: m.Vote}})
		from.Allowance.Spend(now, len(frame)+cost)
		r.cfg.Host.Answer(m.Client, frame)
	}
}
