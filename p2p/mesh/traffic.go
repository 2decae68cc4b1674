package mesh

import (
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/metrics"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// traffic counts the bytes sent to each member, on all streams and before
// encryption. Of metrics.Reporter, libp2p calls only the methods below.
type traffic struct {
	metrics.Reporter
	isMember func(peer.ID) bool
	sent     sync.Map // peer.ID to *atomic.Uint64
}

func (t *traffic) counter(id peer.ID) *atomic.Uint64 {
	held, ok := t.sent.Load(id)
	if !ok && t.isMember(id) {
		held, _ = t.sent.LoadOrStore(id, new(atomic.Uint64))
	}
	if counter, ok := held.(*atomic.Uint64); ok {
		return counter
	}
	return new(atomic.Uint64)
}

func (t *traffic) LogSentMessageStream(size int64, _ protocol.ID, to peer.ID) {
	t.counter(to).Add(uint64(size))
}

func (*traffic) LogRecvMessageStream(int64, protocol.ID, peer.ID) {}
func (*traffic) LogSentMessage(int64)                             {}
func (*traffic) LogRecvMessage(int64)                             {}

// BytesSent returns the bytes sent to a member since the start.
func (n *Network) BytesSent(to peer.ID) uint64 { return n.traffic.counter(to).Load() }
