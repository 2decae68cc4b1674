package replica

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/consensus/protocols"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/vote"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/replica/message"
)

// epochState is what the replica forgets when an epoch ends.
type epochState struct {
	epoch *membership.Epoch
	// seat is this member's index among the validators, or noSeat. key is its
	// validator key, if it has a seat and the key.
	seat int
	key  *sig.PrivateKey
	// cluster has the seats that order this member's requests.
	cluster vote.Group
	// engine is nil if the member does not vote.
	engine consensus.Engine
	// awaitsLedger says that it will vote once its ledger has the height that the vote log needs.
	awaitsLedger bool
	keyHasCome   bool

	// answerAllowances bounds each account's answers to requests that are already committed.
	answerAllowances map[sig.PublicKey]consensus.Allowance
	// passedOverUntil has the proposers that get no requests for now, because they stalled one.
	passedOverUntil map[int]time.Time
	// proposers judges each by how long it keeps this replica's requests waiting.
	proposers consensus.Proposers
	// earlyBytes counts what each peer has sent for the next epoch.
	earlyBytes       map[peer.ID]int
	sentInvalidFrame map[peer.ID]bool
}

// noSeat is neither a seat, nor one of the engine's other destinations.
const noSeat = -1 << 16

// knowsLaterEpoch reports whether the lineage shows that the replica's epoch has ended.
func (r *Replica) knowsLaterEpoch() bool { return r.peers.Epoch().Number > r.epoch.Number }

// ended reports whether the ledger has left the replica's epoch.
func (r *Replica) ended() bool { return r.ledger.Epoch().Number != r.epoch.Number }

func (r *Replica) voting() bool { return r.engine != nil && !r.stopped() && !r.ended() }

// beginEpoch starts afresh from the last block. Whatever the old engine had
// ordered after that block is void.
func (r *Replica) beginEpoch() error {
	epoch := r.ledger.Epoch()
	if err := epoch.Rules().CheckKnown(); err != nil {
		return err
	}
	protocol, err := protocols.Find(epoch.Protocol)
	if err != nil {
		return err
	}
	if r.cfg.Protocol != nil {
		protocol = *r.cfg.Protocol
	}
	r.rates = r.rates.carriedOver(r.epoch, epoch)
	r.epochState = r.newEpochState(epoch)
	// Drop the old engine's leftover output, or it would be logged and sent under the new epoch.
	r.out = consensus.Output{}
	r.decoder.Store(&message.Decoder{Epoch: epoch, Protocol: protocol})
	r.arrangeLinks()

	var ready uint64
	if r.seat != noSeat {
		ready = epoch.Validators[r.seat].Ready
	}
	mayVote, err := r.journal.EnterEpoch(epoch.Number, ready)
	if err != nil || !mayVote || r.key == nil {
		return err
	}
	if r.height() < r.journal.NeededHeight() {
		r.awaitsLedger = true
		return nil
	}
	r.engine = protocol.New(consensus.Config{
		Epoch:      epoch,
		Self:       r.seat,
		Key:        *r.key,
		Conditions: &r.links.Conditions,
		Limits:     r.cfg.Limits,
		Pool:       r.pool,
		Out:        &r.out,
		Committed:  r.committed(),
	})
	return r.journal.Replay(r.engine.Replay)
}

func (r *Replica) newEpochState(epoch *membership.Epoch) epochState {
	state := epochState{
		epoch:            epoch,
		seat:             noSeat,
		cluster:          epoch.Committee.Cluster(0),
		answerAllowances: map[sig.PublicKey]consensus.Allowance{},
		passedOverUntil:  map[int]time.Time{},
		proposers:        make(consensus.Proposers, len(epoch.Validators)),
		earlyBytes:       map[peer.ID]int{},
		sentInvalidFrame: map[peer.ID]bool{},
	}
	if me := epoch.WithPeerID(r.cfg.Self); me != nil {
		state.cluster = epoch.Committee.Cluster(epoch.ClusterFor(me.Region))
	}
	if seat := epoch.Seat(r.cfg.Self); seat >= 0 {
		state.seat = seat
		if key, found := r.cfg.Key(epoch.Validators[seat].ValidatorKey); found && !epoch.Superseded() {
			state.key = &key
		}
	}
	return state
}

// LookForKey lets a validator vote whose key could not be read when the epoch began.
func (r *Replica) LookForKey() {
	if r.seat != noSeat && r.key == nil && !r.epoch.Superseded() {
		_, r.keyHasCome = r.cfg.Key(r.epoch.Validators[r.seat].ValidatorKey)
	}
}

// mayResumeVoting reports whether the replica now has the blocks or the key that it was waiting for.
func (r *Replica) mayResumeVoting() bool {
	return r.keyHasCome || r.awaitsLedger && r.height() >= r.journal.NeededHeight()
}

// restartEngine begins the ledger's epoch while the replica runs. It carries over what outlives an
// epoch: the links, the requests, and the frames that came early.
func (r *Replica) restartEngine(now time.Time) error {
	if !r.ended() {
		// The fetched blocks are not in the vote log, and votes are about to rest on them.
		if err := r.cfg.Store.Sync(); err != nil {
			return err
		}
	}
	if err := r.beginEpoch(); err != nil {
		return err
	}
	r.mark(MarkEpoch)
	r.renewBarriers()
	r.followLineage()
	r.heartbeats.dueAt = now
	for _, p := range r.peers.All() {
		r.tellEngineOfLink(p)
	}
	for e := range r.pool.Active {
		if r.epoch.Account(e.Account) == nil {
			r.drop(e, rpc.UnknownAccount)
		}
	}
	early := r.early
	r.early = nil
	for _, frame := range early {
		r.onOtherEpoch(now, frame.from, frame.OtherEpoch)
	}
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

// commitHandover commits the last block of an epoch with the certificate that came in the lineage.
// The votes for that block may never come, as their senders have moved on.
func (r *Replica) commitHandover() {
	if r.stopped() || !r.ledger.Closed() {
		return
	}
	handover, found := r.cfg.Lineage.End(r.epoch.Number)
	if found && handover.Proof.Cert.Digest == r.ledger.Tip().Hash {
		r.stopOn(r.ledger.Commit(handover.Proof.Cert, r.onCommit))
	}
}
