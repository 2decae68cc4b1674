package node

import (
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/api/rpc"
	"github.com/quorate-net/quorate/consensus"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/ledger"
	"github.com/quorate-net/quorate/node/replica"
	"github.com/quorate-net/quorate/node/replica/message"
	"github.com/quorate-net/quorate/p2p"
)

// handler takes input from the network. Signatures are verified here, on the
// readers' goroutines, so the loop sees only what is authentic.
type handler struct{ *Node }

func (h handler) Frame(from peer.ID, frame []byte) {
	began := time.Now()
	m, err := h.replica.Decoder().Decode(frame)
	h.noteEffort(began)
	if err != nil {
		h.reportBadFrame(from, err)
		return
	}
	h.deliver(from, m, len(frame))
}

func (h handler) Vote(frame []byte) {
	if m, err := h.replica.Decoder().ForTopic().Decode(frame); err == nil {
		h.deliver(replica.FromTopic, m, len(frame))
	}
}

func (h handler) Admits(account sig.PublicKey) bool { return h.epoch().Account(account) != nil }

func (h handler) deliver(from peer.ID, m message.Message, bytes int) {
	_ = h.inbox.post(h.ctx, bytes, func(now time.Time) { h.replica.Receive(now, from, m) })
}

func (h handler) Link(member peer.ID, up bool) {
	if h.inbox.post(h.ctx, 0, func(now time.Time) { h.replica.Link(now, member, up) }) != nil {
		return
	}
	if up {
		h.log.Info("connected", "peer", h.nameOf(member))
	} else {
		h.log.Warn("lost the connection", "peer", h.nameOf(member))
	}
}

// reportBadFrame logs once a minute, so that a peer cannot fill the disk.
func (h handler) reportBadFrame(from peer.ID, err error) {
	if minute := time.Now().Unix() / 60; h.lastBadFrame.Swap(minute) != minute {
		h.log.Warn("a peer sent an invalid message", "peer", h.nameOf(from), "error", err)
	}
}

func (n *Node) nameOf(id peer.ID) string {
	if m := n.lineage.Latest().WithPeerID(id); m != nil {
		return m.Name
	}
	return id.String()
}

// host takes the replica's output, on the loop.
type host struct{ *Node }

func (h host) Send(to peer.ID, lane replica.Lane, frame []byte) { h.net.Send(to, int(lane), frame) }

func (h host) Traffic(member peer.ID) p2p.Traffic { return h.net.Traffic(member) }

func (h host) Publish(frame []byte) { h.net.Publish(frame) }

// Work needs no limit of its own: there are at most two jobs for a round, and one for a peer.
func (h host) Work(job consensus.Job) {
	go func() {
		began := time.Now()
		finish := job()
		h.noteEffort(began)
		_ = h.inbox.post(h.ctx, 0, func(time.Time) { finish() })
	}()
}

func (h host) Connected(c rpc.Client) bool {
	return h.sessions.get(c) != nil || h.gatherers.get(c) != nil
}

func (h host) Answer(c rpc.Client, frame []byte) {
	if s := h.sessions.get(c); s != nil {
		s.Send(frame)
	} else if g := h.gatherers.get(c); g != nil {
		g.take(frame)
	}
}

func (h host) Committed(b *ledger.Block) {
	// A caller who hears of a commit must find it in the status.
	status := *h.status.Load()
	status.Committed = b.Tip
	h.status.Store(&status)
	h.waiters.committed(b, h.view)
	h.grown.ring()
	h.metrics.Committed(b, status.NotReady == "")
}

func (h host) Dropped(id sig.Hash, reason error) { h.waiters.dropped(id, reason, h.view) }
