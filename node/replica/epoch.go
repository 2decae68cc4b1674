package replica

import (
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
)

// earlyBytes bounds what one sender may send for the next epoch ahead of time.
const earlyBytes = 1 << 20

// term is what lasts for one epoch.
type term struct {
	epoch *membership.Epoch
	// seat is this member's index among the validators, or noSeat. key is its
	// validator key, if it has a seat and the key.
	seat int
	key  *sig.PrivateKey
	// cluster has the seats that order this member's requests.
	cluster vote.Group
	// engine is nil if the member does not vote.
	engine consensus.Engine
	// paid is when each account's requests so far will have fitted its rate.
	paid map[sig.PublicKey]time.Time
	// repeats bounds each account's answers to requests that are already committed.
	repeats map[sig.PublicKey]consensus.Allowance
	// shunned has until when each proposer is passed over.
	shunned map[int]time.Time
	// proposers judges each by how long it keeps this replica's requests waiting.
	proposers consensus.Proposers
	// early holds frames of the next epoch, from peers that got there first.
	early      []earlyFrame
	earlyBytes map[peer.ID]int
	// spoiled has the senders of an invalid one. These are verified on the loop.
	spoiled map[peer.ID]bool
}

// noSeat is none of the engine's destinations.
const noSeat = -1 << 16

type earlyFrame struct {
	from peer.ID
	Early
}

// ended reports whether the ledger has left the replica's epoch.
func (r *Replica) ended() bool { return r.ledger.Epoch().Number != r.epoch.Number }

// near reports whether a peer is in this member's cluster.
func (r *Replica) near(p *peerState) bool {
	return len(r.epoch.Committee.Clusters) == 1 || r.cluster.Has(r.epoch.Seat(p.PeerID))
}

func (r *Replica) voting() bool { return r.engine != nil && r.err == nil && !r.ended() }

// beginEpoch starts afresh from the last block. Whatever the old engine had
// ordered after that block is void.
func (r *Replica) beginEpoch() error {
	epoch, j := r.ledger.Epoch(), &r.journal
	if err := epoch.Rules().CheckKnown(); err != nil {
		return err
	}
	protocol, err := protocols.Find(epoch.Protocol)
	if err != nil {
		return err
	}
	paid := map[sig.PublicKey]time.Time{}
	for key, until := range r.paid {
		if was, is := r.epoch.Account(key), epoch.Account(key); was != nil && is != nil && was.Rate == is.Rate {
			paid[key] = until
		}
	}
	r.term = term{
		epoch: epoch, seat: noSeat, paid: paid, repeats: map[sig.PublicKey]consensus.Allowance{}, early: r.early, earlyBytes: map[peer.ID]int{},
		shunned: map[int]time.Time{}, spoiled: map[peer.ID]bool{}, proposers: make(consensus.Proposers, len(epoch.Validators)),
	}
	// The old engine's own last votes may have given it more to record or send. That
	// would pass for the new engine's.
	r.out = consensus.Output{}
	r.decoder.Store(&Decoder{epoch, protocol})
	r.cluster = epoch.Committee.Cluster(0)
	if me := epoch.WithPeerID(r.cfg.Self); me != nil {
		r.cluster = epoch.Committee.Cluster(epoch.ClusterFor(me.Region))
	}
	r.arrangeLinks()
	j.awaitsLedger = false
	s := *j.standing
	if seat := epoch.Seat(r.cfg.Self); seat >= 0 {
		me := epoch.Validators[seat]
		r.seat = seat
		if s.lost == me.Ready {
			s.lost = 0
		}
		if key, found := r.cfg.Key(me.ValidatorKey); found {
			r.key = &key
		}
	}
	if epoch.Number > s.epoch {
		// The log is about to forget the old epoch, so the ledger must hold it.
		s.epoch = epoch.Number
		if r.fail(r.cfg.Store.Sync()) {
			return r.err
		}
	}
	if err := j.stand(s); err != nil || r.key == nil || s.lost != 0 || epoch.Number < s.epoch {
		return err
	}
	if r.ledgerIsShort() {
		j.awaitsLedger = true
		return nil
	}
	r.engine = protocol.New(consensus.Config{
		Epoch: epoch, Self: r.seat, Key: *r.key, Conditions: &r.links.Conditions, Limits: r.cfg.Limits, Pool: r.pool, Out: &r.out, Committed: r.committed(),
	})
	for _, record := range j.unplayed {
		if err := r.engine.Replay(record); err != nil {
			return fmt.Errorf("the vote log in %s is damaged: %w", r.cfg.Votes.Path(""), err)
		}
	}
	j.unplayed = nil
	return nil
}

// committed is the end of the ledger, as the engine of its epoch sees it.
func (r *Replica) committed() consensus.Committed {
	tip := r.ledger.Committed()
	if tip.Height == 0 || tip.EndsEpoch() {
		return consensus.Committed{Hash: tip.Hash}
	}
	return consensus.Committed{Round: tip.Round, Instance: tip.Instance, Hash: tip.Hash, Cert: new(r.ledger.Proof().Cert)}
}

// resumeInEpoch carries over what outlives an epoch: links, requests and frames
// that came early.
func (r *Replica) resumeInEpoch(now time.Time) {
	r.marks[MarkEpoch]++
	r.widenHorizon()
	r.nextBeat = now
	for _, p := range r.others {
		r.tellEngine(p)
	}
	for e := range r.pool.all {
		if r.epoch.Account(e.Account) == nil {
			r.drop(e, rpc.UnknownAccount)
		}
	}
	early := r.early
	r.early = nil
	for _, f := range early {
		r.onEarly(now, f.from, f.Early)
	}
}

// commitHandover finishes an epoch whose certificate came with the lineage. The
// votes for it may never come, as their senders have moved on.
func (r *Replica) commitHandover() {
	if r.err != nil || !r.ledger.Closed() {
		return
	}
	if h, found := r.cfg.Lineage.End(r.epoch.Number); found && h.Proof.Cert.Digest == r.ledger.Tip().Hash {
		r.fail(r.ledger.Commit(h.Proof.Cert, r.onCommit))
	}
}

func (r *Replica) onEarly(now time.Time, from peer.ID, m Early) {
	switch {
	case r.spoiled[from]:
	case m.Epoch == r.epoch.Number:
		decoded, err := r.Decoder().Decode(m.Frame)
		r.spoiled[from] = err != nil
		if err == nil {
			r.Receive(now, from, decoded)
		}
	case m.Epoch == r.epoch.Number+1 && r.earlyBytes[from] < earlyBytes && len(m.Frame) < earlyBytes:
		r.earlyBytes[from] += len(m.Frame) + 256
		r.early = append(r.early, earlyFrame{from, Early{m.Epoch, slices.Clone(m.Frame)}})
	}
}

func (r *Replica) onEngineMessage(now time.Time, sender peer.ID, m EngineMessage) {
	if m.Epoch != r.epoch.Number || !r.voting() {
		return
	}
	// After an epoch has ended, more than f of its validators may lie. With the vote of
	// a replica that is still in it, they could have a quorum for another history. So a
	// replica that knows of the end takes the rest of the epoch from catch-up alone.
	if r.horizon.Number > r.epoch.Number {
		return
	}
	from := r.epoch.Seat(sender)
	// The topic does not say who sent a frame, so only a signed one counts.
	if v, signed := VoteOf(m); signed && sender == FromTopic {
		from = v.Signer
	}
	if from >= 0 && from != r.seat {
		r.engine.Receive(now, from, m.Message)
	}
}
