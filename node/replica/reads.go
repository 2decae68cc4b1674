package replica

import (
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/node/replica/internal/peers"
	"github.com/quorate-net/quorate/node/replica/message"
)

// ErrMustOrder means that a read has to take a place in a block, because a validator runs release
// 0.1.0 and cannot confirm it.
var ErrMustOrder = errors.New("a validator is too old to confirm a read")

// reads is the state of the reads that write nothing.
type reads struct {
	// barriers wait for this validator's own rounds, in rising order.
	barriers  []roundBarrier
	questions peers.States[heightQuestion]

	// current is for the node's own callers. Those who came after it was asked wait for next.
	current *confirmation
	next    *Barrier
	// asked counts the confirmations, for their ids.
	asked uint64
}

// confirmation is one round of asking the validators for their heights.
type confirmation struct {
	*Barrier
	id      uint64
	askedAt time.Time
	// own stands for this validator's answer, until that is in heights.
	own     *Barrier
	heights map[peer.ID]message.Height
}

// BeginOwnRead takes a read of this node's own caller. Once the barrier has ended without an
// error, the committed state holds every write that had finished before this call.
//
// The replica asks its cluster's validators for their heights, and goes on when it has reached those
// of any n−f. So a liar's inflated height costs nothing, and a liar's low one is covered by an
// honest validator's. All reads that are waiting share one such round.
func (r *Replica) BeginOwnRead() *Barrier {
	if r.reads.next == nil {
		r.reads.next = newBarrier()
	}
	return r.reads.next
}

func (r *Replica) confirmReads(now time.Time) (deadline time.Time) {
	if c := r.reads.current; c != nil {
		r.advanceConfirmation(now, c)
	}
	if r.reads.current == nil && r.reads.next != nil {
		r.reads.asked++
		// With a random id, an answer from before a restart cannot pass for a new one.
		c := &confirmation{Barrier: r.reads.next, id: r.cfg.Unique + r.reads.asked, heights: map[peer.ID]message.Height{}}
		r.reads.current, r.reads.next = c, nil
		r.advanceConfirmation(now, c)
	}
	if r.reads.current == nil {
		return time.Time{}
	}
	return r.reads.current.askedAt.Add(consensus.ResendInterval(r.links.Timeout))
}

func (r *Replica) advanceConfirmation(now time.Time, c *confirmation) {
	if now.Sub(c.askedAt) >= consensus.ResendInterval(r.links.Timeout) {
		if err := r.whyNoConfirmation(); err != nil {
			r.endConfirmation(err)
			return
		}
		r.askForHeights(now, c)
	}
	if c.own != nil {
		if ended, err := c.own.Outcome(); ended {
			c.own = nil
			if err == nil {
				c.heights[r.cfg.Self] = r.heightAnswer(c.id)
			}
		}
	}
	if r.hasReachedQuorum(c) {
		r.endConfirmation(nil)
	}
}

func (r *Replica) endConfirmation(err error) {
	r.reads.current.end(err)
	r.reads.current = nil
}

func (r *Replica) whyNoConfirmation() error {
	if r.peers.Epoch().WithPeerID(r.cfg.Self) == nil {
		return rpc.UnknownAccount
	}
	for member := range r.addressees(consensus.Everyone) {
		if r.speaksWire1(member) {
			return ErrMustOrder
		}
	}
	return nil
}

// askForHeights asks those who have given no answer yet, or one of an earlier epoch.
func (r *Replica) askForHeights(now time.Time, c *confirmation) {
	c.askedAt = now
	lacksAnswer := func(member peer.ID) bool {
		answer, answered := c.heights[member]
		return !answered || answer.Epoch < r.epoch.Number
	}
	if c.own == nil && lacksAnswer(r.cfg.Self) {
		c.own = r.awaitOwnVotes()
	}
	frame := codec.Encode(message.GetHeight{ID: c.id})
	for member := range r.addressees(consensus.Everyone) {
		if lacksAnswer(member) {
			r.cfg.Host.Send(member, ConsensusLane, frame)
		}
	}
}

func (r *Replica) onHeight(from *peers.Peer, m message.Height) {
	if c := r.reads.current; c != nil && m.ID == c.id {
		c.heights[from.PeerID] = m
	}
}

// hasReachedQuorum counts only answers of the replica's own epoch, and only while that is the latest
// that it knows. A quorum of one epoch need not share a validator with a quorum of another. If the
// epoch has ended, one of any n−f of its validators says so, and the replica catches up first.
func (r *Replica) hasReachedQuorum(c *confirmation) bool {
	if r.knowsLaterEpoch() || r.ended() {
		return false
	}
	reached := 0
	for _, seat := range r.cluster {
		answer, answered := c.heights[r.epoch.Validators[seat].PeerID]
		if answered && answer.Epoch == r.epoch.Number && answer.Height <= r.height() {
			reached++
		}
	}
	return reached >= r.cluster.Quorum()
}
