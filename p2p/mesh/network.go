package mesh

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/semaphore"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/p2p"
	"github.com/quorate-net/quorate/p2p/internal/wire"
)

// Handler receives what the network brings. Its methods are called from many
// goroutines. They may block, which slows only the sender.
type Handler interface {
	// Frame takes a frame from a member's stream.
	Frame(from peer.ID, frame []byte)
	// Vote takes a frame from the topic. Who wrote it is not known.
	Vote(frame []byte)
	// Link reports that frames can, or can no longer, be sent to a member.
	Link(member peer.ID, up bool)
	// Admits reports whether an account may log in.
	Admits(account sig.PublicKey) bool
	// Serve welcomes an admitted client, and runs its session to the end.
	Serve(s *Session)
}

// Config is what a member's network is made of.
type Config struct {
	Key     sig.PrivateKey
	Lineage p2p.Lineage
	Listen  []multiaddr.Multiaddr
	// Announce replaces Listen in the node's signed record, if it is set.
	Announce []multiaddr.Multiaddr
	// MDNS looks for peers on the local network.
	MDNS bool
	// Seeds are dialled besides the addresses that members sign for themselves.
	Seeds []peer.AddrInfo
	// Records are the signed peer records kept from an earlier run.
	Records [][]byte
	Handler Handler
	Log     *slog.Logger
	TCP     p2p.TCPDialer
	// Shape stands between this member and its connections to the others, if it is set.
	Shape func(net.Conn) net.Conn
	// Resolver looks up DNS names. Nil means the system's.
	Resolver network.MultiaddrDNSResolver
}

// Network is a member's connections. It is safe for concurrent use.
type Network struct {
	cfg    Config
	id     sig.Hash
	host   host.Host
	book   *addressBook
	gossip *pubsub.PubSub
	// topic is nil unless this member is a validator.
	topic atomic.Pointer[topic]
	// own is the record that this process last signed.
	own    atomic.Pointer[p2p.Record]
	twin   twinWatch
	notice atomic.Pointer[[]byte]
	relaying
	traffic traffic

	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup

	// What all clients together may hold in large frames, in and out.
	clientReads  *semaphore.Weighted
	clientWrites wire.SharedRoom

	mu      sync.RWMutex
	links   map[peer.ID]*link
	clients map[network.Conn]struct{}
	inbound map[inboundKey]network.Stream
	warned  map[peer.ID]time.Time
}

type inboundKey struct {
	from peer.ID
	id   protocol.ID
}

// New makes the network. It calls the handler only after Start.
func New(cfg Config) (*Network, error) {
	n := &Network{
		cfg: cfg, id: cfg.Lineage.Latest().Network, book: newBook(), links: map[peer.ID]*link{},
		clientReads: semaphore.NewWeighted(clientBytes), clientWrites: wire.SharedRoom{Limit: clientBytes, Guarantee: smallFrame},
		clients: map[network.Conn]struct{}{}, inbound: map[inboundKey]network.Stream{}, warned: map[peer.ID]time.Time{},
	}
	admit, err := newAdmission(n.isMember)
	if err != nil {
		return nil, err
	}
	n.traffic.isMember = n.isMember
	n.host, err = wire.NewHost(cfg.Key, cfg.TCP, libp2p.ResourceManager(admit),
		libp2p.MultiaddrResolver(cfg.Resolver), libp2p.BandwidthReporter(&n.traffic), libp2p.Muxer(yamux.ID, shapedMuxer{n}))
	if err != nil {
		return nil, errors.Join(err, admit.Close())
	}
	n.ctx, n.stop = context.WithCancel(context.Background())
	for _, signed := range cfg.Records {
		n.learn(signed)
	}
	n.gossip, err = n.newGossip()
	if err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

// Start listens, and begins to dial the other members.
func (n *Network) Start() error {
	n.own.Store(new(p2p.Record))
	n.host.SetStreamHandler(noticeProtocol, n.sendNotices)
	n.host.Network().Notify(&network.NotifyBundle{ConnectedF: n.evictStrangers})
	n.host.SetStreamHandler(wire.HelloProtocol, n.onHello)
	n.host.SetStreamHandler(wire.ClientProtocol, n.onClient)
	for _, kind := range slices.Concat(lanesOfWire2, lanesOfWire1) {
		n.host.SetStreamHandler(kind.id, func(s network.Stream) { n.readLane(kind, s) })
	}
	// One at a time, because libp2p reports success if any address works.
	for _, addr := range n.cfg.Listen {
		if err := n.host.Network().Listen(addr); err != nil {
			return fmt.Errorf("cannot listen on %s; free the port, or change \"listen\" in config.toml: %w", addr, err)
		}
	}
	if err := n.renewRecord(); err != nil {
		return err
	}
	if err := n.startRelaying(); err != nil {
		return err
	}
	for _, seed := range n.cfg.Seeds {
		wire.Poke(n.ensureLink(seed.ID).wake)
	}
	n.workers.Go(n.followLineage)
	n.workers.Go(n.followOwnAddresses)
	if n.cfg.MDNS {
		n.startMDNS()
	}
	return nil
}

// Close ends all connections.
func (n *Network) Close() error {
	n.mu.Lock()
	n.stop() // under the lock, so that no link starts after it
	n.mu.Unlock()
	n.stopRelaying()
	err := n.host.Close()
	n.workers.Wait()
	return err
}

func (n *Network) learn(signed []byte) {
	r, kept := n.book.add(signed, func(id peer.ID) bool { return id == n.host.ID() || n.isMember(id) })
	if l := n.link(r.ID); kept && l != nil {
		wire.Poke(l.wake)
	}
}

// Addrs returns this node's own addresses, in the form that ParsePeer reads.
func (n *Network) Addrs() []string {
	return p2p.FormatAddrs(n.host.ID(), n.own.Load().Addrs)
}

// Records returns the members' signed peer records, and a channel that closes
// when they change.
func (n *Network) Records() (signed [][]byte, changed <-chan struct{}) { return n.book.all() }

// Problem says why a peer is not connected, or returns "" if it is.
func (n *Network) Problem(id peer.ID) string {
	l := n.link(id)
	if l == nil {
		return errNoAddress.Error()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.problem
}

// About returns what a peer last said of itself.
func (n *Network) About(id peer.ID) (about About) {
	if l := n.link(id); l != nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		about = l.about
		if time.Since(l.noticeAt) > noticeLife {
			about.Notice = nil
		}
	}
	return about
}

// Send queues a frame for a member. It never blocks, and the frame may be lost.
func (n *Network) Send(to peer.ID, lane int, frame []byte) {
	if l := n.link(to); l != nil {
		l.send(lane, frame)
	}
}

// Publish sends a vote to the validators of this member's cluster. Those whom the topic is not
// known to reach get it by stream.
func (n *Network) Publish(frame []byte) {
	t, epoch := n.topic.Load(), n.cfg.Lineage.Latest()
	if t != nil {
		t.queue.Push(frame)
	}
	me, now := epoch.WithPeerID(n.host.ID()), time.Now()
	if me == nil {
		return
	}
	for _, seat := range epoch.Committee.Cluster(epoch.ClusterFor(me.Region)) {
		l := n.link(epoch.Validators[seat].PeerID)
		if l != nil && (t == nil || !l.topic.publish(now)) {
			l.send(consensusLane, frame)
		}
	}
}

// adopt makes s the peer's only inbound stream of its protocol, until release.
func (n *Network) adopt(s network.Stream) (release func()) {
	key := inboundKey{s.Conn().RemotePeer(), s.Protocol()}
	n.mu.Lock()
	old := n.inbound[key]
	n.inbound[key] = s
	n.mu.Unlock()
	if old != nil {
		reset(old)
	}
	return func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		if n.inbound[key] == s {
			delete(n.inbound, key)
		}
	}
}

// reportOtherGenesis logs a mismatch once a minute for each peer. Strangers
// share one entry, since they can make up any number of identities.
func (n *Network) reportOtherGenesis(id peer.ID, verdict error, addrs ...multiaddr.Multiaddr) {
	who, key := id.String(), id
	if m := n.cfg.Lineage.Latest().WithPeerID(id); m != nil {
		who = m.Name
	} else if n.link(id) == nil {
		key = ""
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if time.Since(n.warned[key]) > time.Minute {
		n.warned[key] = time.Now()
		message := "a peer has another genesis, so it is on a different network; give both nodes the same genesis.json"
		if errors.Is(verdict, p2p.ErrSuperseded) {
			message = "a peer says that this network was recovered; if so, start this node with --genesis and the successor genesis"
		}
		n.cfg.Log.Warn(message, "peer", who, "addrs", fmt.Sprint(addrs), "our_network", n.id.Short())
	}
}
