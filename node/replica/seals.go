package replica

import (
	"time"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/ledger"
)

// A client needs the seals of n−f validators, and may not reach so many. A validator that it
// does reach asks the others for it. The question names the client and the answer repeats that,
// so nothing is kept in between.

// GetSeal asks for a seal on the block that holds a request.
type GetSeal struct {
	Client  Client
	Request sig.Hash
}

// Encode implements Message.
func (m GetSeal) Encode(w *codec.Writer) {
	w.Byte(tagGetSeal)
	m.write(w)
}

func (m GetSeal) write(w *codec.Writer) {
	w.Raw(m.Client.Account[:])
	w.Raw(m.Client.Session[:])
	m.Request.Encode(w)
}

func readGetSeal(r *codec.Reader) (m GetSeal) {
	r.Raw(m.Client.Account[:])
	r.Raw(m.Client.Session[:])
	m.Request = sig.ReadHash(r)
	return m
}

func (m GetSeal) String() string { return "get-seal " + m.Request.Short() }

// Seal answers GetSeal. The client verifies it.
type Seal struct {
	GetSeal
	Epoch uint64
	Vote  vote.Vote
}

// Encode implements Message.
func (m Seal) Encode(w *codec.Writer) {
	w.Byte(tagSeal)
	m.write(w)
	w.Uint(m.Epoch)
	m.Vote.Encode(w)
}

func (m Seal) String() string { return "seal for " + m.Request.Short() }

// leafCost is charged for each request in the block of an outcome, as all go into its proof.
const leafCost = 256

// outcomeFor returns the outcome of a client's own request, if it is committed here, and what to charge for it.
func (r *Replica) outcomeFor(c Client, id sig.Hash) (outcome ledger.Outcome, cost int, found bool) {
	record, err := r.ledger.Record(id)
	if r.fail(err) || record == nil || record.Account != c.Account {
		return outcome, 0, false
	}
	outcome, leaves, err := r.ledger.Outcome(record)
	return outcome, leaves * leafCost, !r.fail(err)
}

// sealOn needs no record in the vote log, as it repeats what a quorum has made durable.
func (r *Replica) sealOn(header ledger.Header) vote.Vote {
	committee := r.epoch.Committee
	return committee.Sign(*r.key, r.seat, vote.Statement{Kind: vote.Seal, Instance: committee.ClusterOf(r.seat), Round: header.Height, Digest: header.Hash()})
}

func (r *Replica) gatherSeals(c Client, id sig.Hash) {
	frame := codec.Encode(GetSeal{c, id})
	for member := range r.addressees(consensus.Everyone) {
		if !r.firstWire(member) {
			r.cfg.Host.Send(member, ConsensusLane, frame)
		}
	}
}

func (r *Replica) onGetSeal(now time.Time, from *peerState, m GetSeal) {
	if r.key == nil || !from.allowance.Allows(now) {
		return
	}
	from.allowance.Spend(now, relayCost)
	if outcome, cost, found := r.outcomeFor(m.Client, m.Request); found {
		from.allowance.Spend(now, cost)
		r.send(ConsensusLane, Seal{m, r.epoch.Number, r.sealOn(outcome.Header)}, from)
	}
}

// relayCost is charged for each question and each seal, either of which may read a large outcome.
const relayCost = 64 << 10

func (r *Replica) onSeal(now time.Time, from *peerState, m Seal) {
	if !r.cfg.Host.Connected(m.Client) || !from.allowance.Allows(now) {
		return
	}
	from.allowance.Spend(now, relayCost)
	if outcome, cost, found := r.outcomeFor(m.Client, m.Request); found {
		frame := codec.Encode(rpc.Relayed{Answer: rpc.Answer{Outcome: outcome, Epoch: m.Epoch, Vote: m.Vote}})
		from.allowance.Spend(now, len(frame)+cost)
		r.cfg.Host.Answer(m.Client, frame)
	}
}
