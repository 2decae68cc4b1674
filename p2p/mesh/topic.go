package mesh

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/codec"
	"github.com/quorate-net/quorate/membership"
	"github.com/quorate-net/quorate/p2p/internal/wire"
)

const (
	// Votes that wait together share one message.
	votesPerMessage = 32
	maxVoteMessage  = 8 << 10
	topicQueue      = 1024
	topicBytes      = 1 << 20
)

// topic carries the all-to-all votes of one cluster.
type topic struct {
	n     *Network
	topic *pubsub.Topic
	queue *wire.Outbox
	name  string
	leave func()
}

// newGossip makes each vote go once to each member: no mesh to forward it, and
// no pubsub signature, since votes have their own. Lazy gossip still carries a
// vote around a broken link.
func (n *Network) newGossip() (*pubsub.PubSub, error) {
	names := make([]string, membership.MaxClusters)
	for i := range names {
		names[i] = n.topicName(uint16(i))
	}
	params := pubsub.DefaultGossipSubParams()
	params.D, params.Dlo, params.Dhi, params.Dout, params.Dscore = 0, 0, 0, 0, 0
	params.HeartbeatInterval, params.HistoryLength, params.HistoryGossip = 500*time.Millisecond, 3, 1
	return pubsub.NewGossipSub(n.ctx, n.host,
		pubsub.WithGossipSubParams(params), pubsub.WithFloodPublish(true),
		pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign), pubsub.WithNoAuthor(),
		// An id over the whole content, so that nobody can mark a vote as seen
		// without having it.
		pubsub.WithMessageIdFn(func(m *pb.Message) string {
			sum := sha256.Sum256(m.GetData())
			return string(sum[:20])
		}),
		pubsub.WithSeenMessagesTTL(5*time.Second), pubsub.WithPeerOutboundQueueSize(topicQueue),
		pubsub.WithMaxMessageSize(256<<10),
		pubsub.WithSubscriptionFilter(pubsub.NewAllowlistSubscriptionFilter(names...)),
		pubsub.WithAppSpecificRpcInspector(func(_ peer.ID, rpc *pubsub.RPC) error {
			for _, m := range rpc.GetPublish() {
				if len(m.GetData()) > maxVoteMessage {
					return errors.New("too large for votes")
				}
			}
			return nil
		}))
}

func (n *Network) topicName(cluster uint16) string {
	return fmt.Sprintf("/quorate/1/votes/%s/%d", n.id, cluster)
}

// followCluster keeps a validator in its cluster's topic, and others in none.
func (n *Network) followCluster(epoch *membership.Epoch) {
	name, old := "", n.topic.Load()
	if seat := epoch.Seat(n.host.ID()); seat >= 0 {
		name = n.topicName(epoch.Committee.ClusterOf(seat))
	}
	if old != nil && old.name == name {
		return
	}
	n.topic.Store(nil)
	if old != nil {
		old.leave()
	}
	for _, l := range n.allLinks() {
		l.topic.doubt()
	}
	if name == "" {
		return
	}
	t, err := n.joinTopic(name)
	n.topic.Store(t)
	if err != nil && n.ctx.Err() == nil {
		n.cfg.Log.Warn("cannot join the topic for votes, so they go by stream", "error", err)
	}
}

func (n *Network) joinTopic(name string) (t *topic, err error) {
	t = &topic{n: n, name: name, queue: wire.NewOutbox(topicBytes)}
	t.topic, err = n.gossip.Join(name)
	if err != nil {
		return nil, err
	}
	subscription, err := t.topic.Subscribe(pubsub.WithBufferSize(topicQueue),
		pubsub.WithMessageFilter(func(m *pubsub.Message) bool { return m.ReceivedFrom != n.host.ID() }))
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(n.ctx)
	t.leave = func() {
		stop()
		subscription.Cancel()
		_ = t.topic.Close()
	}
	n.workers.Go(func() { t.receive(ctx, subscription) })
	n.workers.Go(func() { _ = t.queue.Drain(ctx, t.publish) })
	return t, nil
}

func (t *topic) publish(votes [][]byte) error {
	for len(votes) > 0 {
		n := min(len(votes), votesPerMessage)
		var w codec.Writer
		codec.WriteList(&w, votes[:n], codec.PutBytes)
		// A vote that is not published is lost like any other, and resent.
		_ = t.topic.Publish(t.n.ctx, w.Data())
		votes = votes[n:]
	}
	return nil
}

func (t *topic) receive(ctx context.Context, subscription *pubsub.Subscription) {
	for {
		m, err := subscription.Next(ctx)
		if err != nil {
			return
		}
		if l := t.n.link(m.ReceivedFrom); l != nil && !l.firstWire.Load() && l.topic.owesReceipt(time.Now()) {
			l.send(consensusLane, topicReceipt)
		}
		votes, _ := decodeVotes(m.GetData())
		for _, frame := range votes {
			t.n.cfg.Handler.Vote(frame)
		}
	}
}

func decodeVotes(data []byte) ([][]byte, error) {
	return codec.Decode(data, func(r *codec.Reader) [][]byte {
		return codec.ReadList(r, votesPerMessage, (*codec.Reader).Bytes)
	})
}
