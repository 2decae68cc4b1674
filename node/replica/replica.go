// Package replica is one member as a deterministic state machine: the pool, the engine,
// execution, the vote log, catch-up, snapshots and epochs. A node drives it with real time,
// disks and libp2p, and the simulator with virtual ones. It is not an API for other
// programs.
//
// The driver hands it input, any amount, and then calls Step. Nothing here is
// safe for concurrent use unless it says so.
package replica

import (
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/ledger/store"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/node/links"
	"github.com/quorate-net/quorate/node/votelog"
	"github.com/quorate-net/quorate/p2p"
)

// DefaultTimeout suits loopback as well as links between continents.
const DefaultTimeout = time.Second

// Lane picks one of the streams to a peer.
type Lane uint8

// The transport paces the lanes for catch-up and payloads, so that votes never wait behind them.
const (
	ConsensusLane Lane = iota
	CatchUpLane
	// ShareLane joins validators of different clusters.
	ShareLane
	// PayloadLane carries requests and batches.
	PayloadLane
)

// Client is one program's connection, as an account.
type Client struct {
	Account sig.PublicKey
	Session request.Session
}

// Host is the world outside the replica. No method may block or call back, and
// any frame may be lost.
type Host interface {
	Send(to peer.ID, lane Lane, frame []byte)
	// Traffic returns the transport's counters for the link to a member.
	Traffic(member peer.ID) p2p.Traffic
	// Publish sends a vote to all other validators.
	Publish(frame []byte)
	// Work runs a job on another goroutine, and its finish as input to the replica.
	Work(job consensus.Job)
	// Connected reports whether answers for the client are worth making.
	Connected(c Client) bool
	Answer(c Client, frame []byte)
	// Committed reports each block that becomes final, in order.
	Committed(b *ledger.Block)
	// Dropped reports a request that left the pool without being seen in a block.
	// The reason is nil if a snapshot may have carried it.
	Dropped(id sig.Hash, reason error)
}

// Config is what a replica is made of.
type Config struct {
	// Lineage may be extended by others, as peers tell of later epochs.
	Lineage *ledger.Lineage
	Self    peer.ID
	// Key returns the private half of one of this member's keys.
	Key     func(sig.PublicKey) (sig.PrivateKey, bool)
	App     ledger.Application
	Store   store.Store
	Votes   votelog.Dir
	Host    Host
	Timeout time.Duration
	// Retain is the number of blocks to keep. Zero keeps all.
	Retain uint64
	// Unique is a random number, new at each start and never zero.
	Unique uint64
	// RanBefore says that an empty vote log is a lost one.
	RanBefore bool
	// AcceptLostVotes lets a validator vote although it has lost its vote log.
	AcceptLostVotes bool
	// SegmentBytes is the size at which the vote log is cut. Zero means 8 MiB.
	SegmentBytes int
	Limits       consensus.Limits
}

// Replica is one member.
type Replica struct {
	cfg    Config
	ledger *ledger.Ledger
	pool   *pool
	term
	decoder atomic.Pointer[Decoder]
	out     consensus.Output

	// horizon is the latest known epoch, and others has its members but this one.
	// The ledger may be many epochs behind.
	horizon *membership.Epoch
	others  []*peerState
	peers   map[peer.ID]*peerState

	links        *links.Monitor
	payloads     payloads
	offered      []verifiedOffers
	gates        [2]gate
	primaryWatch primaryWatch

	journal            journal
	forward            forwarder
	catchUp            catchUp
	snapshots          snapshots
	fetch              snapshotFetch
	errand             errand
	answers            []answer // held until the vote log is synced
	lastBeat, nextBeat time.Time
	toldReception      links.Reception
	nudged             uint64 // the height last told to those who do not vote
	evidence           []Evidence
	marks              map[consensus.Mark]int
	// now is the time of the latest input.
	now time.Time
	// err is the failure that stopped the replica.
	err error
}

// Open restores a replica from its store and vote log, which may be empty.
func Open(cfg Config) (r *Replica, err error) {
	r = &Replica{cfg: cfg, pool: newPool(cfg.Limits.BatchRequests), peers: map[peer.ID]*peerState{}, marks: map[consensus.Mark]int{}}

	r.links = links.NewMonitor(cfg.Timeout, cfg.Host.Traffic)
	r.links.Conditions.Arriving = func(digest sig.Hash) bool { return r.links.Announced(r.now, digest) }
	r.ledger, err = ledger.Open(cfg.Store, cfg.Lineage, cfg.App)
	if err != nil {
		return nil, err
	}
	r.ledger.SpareSnapshots(r.pinnedSnapshots)
	r.snapshots.sealed, err = r.ledger.Snapshots()
	if err != nil {
		return nil, err
	}
	r.widenHorizon()
	return r, r.openJournal()
}

// View reads the committed ledger. It is as safe for concurrent use as the
// store is.
func (r *Replica) View() ledger.View { return r.ledger.View }

// Decoder returns the decoder of the current epoch. It is safe for concurrent use.
func (r *Replica) Decoder() *Decoder { return r.decoder.Load() }

// FromTopic is the sender of a frame that came from the topic.
const FromTopic peer.ID = ""

// Receive takes a message that a Decoder accepted.
func (r *Replica) Receive(now time.Time, sender peer.ID, m Message) {
	if r.err != nil {
		return
	}
	r.observe(now)
	switch m := m.(type) {
	case Early:
		r.onEarly(now, sender, m)
	case EngineMessage:
		if batch, from := payloadOf(m.Message), r.peers[sender]; batch != nil && from != nil {
			r.onBatch(now, from, batch)
		}
		r.onEngineMessage(now, sender, m)
	default:
		if from := r.peers[sender]; from != nil {
			r.onPeerMessage(now, from, m)
		}
	}
}

func (r *Replica) onPeerMessage(now time.Time, from *peerState, m Message) {
	switch m := m.(type) {
	case Forward:
		r.onForward(now, from, m.Request)
	case Pending:
		r.onPending(now, from, m)
	case Coming:
		r.onComing(now, from, m)
	case Offer:
		r.onOffer(now, from, m)
	case Want:
		r.onWant(now, from, m)
	case Payload:
		r.onBatch(now, from, m.Batch)
	case GetSeal:
		r.onGetSeal(now, from, m)
	case Seal:
		r.onSeal(now, from, m)
	case Probe:
		r.onProbe(now, from, m)
	case Heartbeat:
		r.onHeartbeat(now, from, m)
	case GetBlocks, GetChunk, GetManifest:
		from.ask(m)
	case Blocks:
		r.onBlocks(now, from, m)
	case SnapshotVote:
		r.onSnapshotVote(from, m)
	case Manifest:
		r.onManifest(now, m.Manifest)
	case Chunk:
		r.onChunk(now, from, m)
	}
}

// Step acts on all input so far and returns when it must next be called. An
// error is a storage failure, after which the replica does nothing more.
func (r *Replica) Step(now time.Time) (deadline time.Time, err error) {
	r.observe(now)
	r.receiveOffered(now)
	r.tendGates(now)
	for again := true; again && r.voting(); {
		r.pool.closed = r.ledger.Closed()
		deadline = r.engine.Step(now)
		again = r.carryOut()
	}
	r.commitHandover()
	for _, chore := range []func(time.Time) time.Time{
		r.wakeForGates, r.watchRequests, r.takeUpOffers, r.fetchBlocks, r.fetchSnapshot, r.tendSnapshots, r.announceReady, r.serve, r.probeLinks, r.beat,
	} {
		if r.err == nil {
			deadline = consensus.Earliest(deadline, chore(now))
		}
	}
	if r.flush(now) {
		deadline = now
	}
	// Only now, so that the last votes of the old epoch have left.
	if r.err == nil && r.ended() && !r.fail(r.beginEpoch()) {
		r.resumeInEpoch(now)
		deadline = now
	}
	if r.mayResumeVoting() {
		r.fail(r.resumeVoting(now))
		deadline = now
	}
	return deadline, r.err
}

// fail keeps the first error, and reports whether there is one.
func (r *Replica) fail(err error) bool {
	if r.err == nil {
		r.err = err
	}
	return r.err != nil
}
