// Package replica is one validator as a deterministic state machine: the pool,
// the engine, execution, the vote log and catch-up. A node drives it with real
// time, disks and libp2p, and the simulator with virtual ones.
//
// The driver hands it input, any amount, and then calls Step. Nothing here is
// safe for concurrent use unless it says so.
package replica

import (
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/internal/store"
	"github.com/quorate-net/quorate/internal/votelog"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/membership"
)

// DefaultTimeout suits loopback as well as links between continents.
const DefaultTimeout = time.Second

// Lane picks one of the streams to a peer.
type Lane uint8

// Catch-up has a lane of its own, so that old blocks never delay votes.
const (
	ConsensusLane Lane = iota
	CatchUpLane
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
	// Publish sends a vote to all other validators.
	Publish(frame []byte)
	// Connected reports whether answers for the client are worth making.
	Connected(c Client) bool
	Answer(c Client, frame []byte)
	// Committed reports each block that becomes final, in order.
	Committed(b *ledger.Block)
	// Expired reports that a pending request can no longer execute.
	Expired(id sig.Hash)
}

// Config is what a replica is made of.
type Config struct {
	Epoch    *membership.Epoch
	Protocol consensus.Protocol
	Key      sig.PrivateKey
	App      ledger.Application
	Store    store.Store
	Votes    votelog.Dir
	Host     Host
	Timeout  time.Duration
	// SegmentBytes is the size at which the vote log is cut. Zero means 8 MiB.
	SegmentBytes int
}

// Replica is one validator.
type Replica struct {
	cfg    Config
	epoch  *membership.Epoch
	self   int
	peers  []peerState
	index  map[peer.ID]int
	ledger *ledger.Ledger
	engine consensus.Engine
	out    consensus.Output
	pool   *pool

	journal  journal
	forward  forwarder
	catchUp  catchUp
	answers  []answer // held until the vote log is synced
	nextBeat time.Time
	evidence []Evidence
	marks    map[consensus.Mark]int
	// err is the storage failure that stopped the replica.
	err error
}

// Open restores a replica from its store and vote log, which may be empty.
func Open(cfg Config) (*Replica, error) {
	epoch := cfg.Epoch
	r := &Replica{
		cfg: cfg, epoch: epoch, self: epoch.Validator(cfg.Key.Public()),
		peers: make([]peerState, len(epoch.Members)), index: map[peer.ID]int{}, marks: map[consensus.Mark]int{},
	}
	if r.self < 0 {
		return nil, errors.New("this node's key is not that of a member")
	}
	for i, m := range epoch.Members {
		r.index[m.PeerID] = i
	}
	r.pool = newPool(len(epoch.Members), r.self)
	var err error
	if r.ledger, err = ledger.Open(cfg.Store, epoch, cfg.App); err != nil {
		return nil, err
	}
	committed, err := r.committed()
	if err != nil {
		return nil, err
	}
	r.engine = cfg.Protocol.New(consensus.Config{
		Epoch: epoch, Self: r.self, Key: cfg.Key, Timeout: cfg.Timeout, Pool: r.pool, Out: &r.out, Committed: committed,
	})
	return r, r.openJournal()
}

func (r *Replica) committed() (consensus.Committed, error) {
	tip := r.ledger.Committed()
	if tip.Height == 0 {
		return consensus.Committed{}, nil
	}
	block, found, err := r.ledger.Block(tip.Height)
	if err == nil && !found {
		err = fmt.Errorf("the ledger is damaged: its last block, %d, is missing; run quorate audit", tip.Height)
	}
	return consensus.Committed{Round: tip.Round, Cert: &block.Proof.Cert}, err
}

// View reads the committed ledger. It is as safe for concurrent use as the
// store is.
func (r *Replica) View() ledger.View { return r.ledger.View }

// Receive takes a message that Decode accepted.
func (r *Replica) Receive(now time.Time, sender peer.ID, m Message) {
	from, ok := r.index[sender]
	if !ok || from == r.self || r.err != nil {
		return
	}
	switch m := m.(type) {
	case EngineMessage:
		r.engine.Receive(now, from, m.Message)
	case Forward:
		_, _ = r.admit(m.Request, from) // the sender tries again if it is refused
	case Heartbeat:
		r.onHeartbeat(now, from, m)
	case GetBlocks:
		r.peers[from].wants = m.From
	case Blocks:
		r.onBlocks(now, from, m)
	}
}

// Step acts on all input so far and returns when it must next be called. An
// error is a storage failure, after which the replica does nothing more.
func (r *Replica) Step(now time.Time) (deadline time.Time, err error) {
	if r.err != nil {
		return time.Time{}, r.err
	}
	for again := true; again && r.err == nil; {
		deadline = r.engine.Step(now)
		again = r.carryOut()
	}
	deadline = consensus.Earliest(deadline, r.watchRequests(now))
	deadline = consensus.Earliest(deadline, r.fetchBlocks(now))
	deadline = consensus.Earliest(deadline, r.serveBlocks(now))
	deadline = consensus.Earliest(deadline, r.beat(now))
	if r.flush(now) {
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
