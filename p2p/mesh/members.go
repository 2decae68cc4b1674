package mesh

import (
	"context"
	"maps"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
)

func (n *Network) isMember(id peer.ID) bool { return n.cfg.Lineage.Latest().WithPeerID(id) != nil }

// link returns the link to a member or a seed, or nil.
func (n *Network) link(id peer.ID) *link {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return n.links[id]
}

func (n *Network) allLinks() []*link {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return slices.Collect(maps.Values(n.links))
}

// ensureLink returns the link to a peer, which it starts if there is none.
func (n *Network) ensureLink(id peer.ID) *link {
	n.mu.Lock()
	defer n.mu.Unlock()
	l := n.links[id]
	if l == nil {
		l = &link{n: n, id: id, wake: make(chan struct{}, 1), problem: errNoAddress.Error()}
		var ctx context.Context
		ctx, l.stop = context.WithCancel(n.ctx)
		if id != n.host.ID() && ctx.Err() == nil {
			n.links[id] = l
			n.workers.Go(func() { l.run(ctx) })
		}
	}
	return l
}

// followLineage links to whoever joins, and cuts off whoever leaves.
func (n *Network) followLineage() {
	known := n.cfg.Lineage.Latest()
	for {
		changed, latest := n.cfg.Lineage.Changed(), n.cfg.Lineage.Latest()
		for _, m := range known.Members {
			if latest.WithPeerID(m.PeerID) == nil {
				n.expel(m.PeerID)
			}
		}
		for _, m := range latest.Members {
			if known.WithPeerID(m.PeerID) == nil {
				// A connection made as a stranger has had no identify, which pubsub needs.
				_ = n.host.Network().ClosePeer(m.PeerID)
			}
			n.ensureLink(m.PeerID)
		}
		n.followCluster(latest)
		known = latest
		select {
		case <-n.ctx.Done():
			return
		case <-changed:
		}
	}
}

func (n *Network) expel(id peer.ID) {
	n.mu.Lock()
	if l := n.links[id]; l != nil {
		l.stop()
		delete(n.links, id)
	}
	n.mu.Unlock()
	n.book.remove(id)
	_ = n.host.Network().ClosePeer(id)
}

func (n *Network) linked() bool {
	return slices.ContainsFunc(n.allLinks(), func(l *link) bool { return n.Problem(l.id) == "" })
}
