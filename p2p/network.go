package p2p

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/semaphore"

	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/membership"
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
	// Serve welcomes an admitted client, and runs its session to the end.
	Serve(s *Session)
}

// Config is what a member's network is made of.
type Config struct {
	Key    sig.PrivateKey
	Epoch  *membership.Epoch
	Listen []multiaddr.Multiaddr
	// Seeds are dialled besides the addresses that members sign for themselves.
	Seeds []peer.AddrInfo
	// Records are the signed peer records kept from an earlier run.
	Records [][]byte
	Handler Handler
	Log     *slog.Logger
	// Resolver looks up DNS names. Nil means the system's.
	Resolver network.MultiaddrDNSResolver
}

// Network is a member's connections. It is safe for concurrent use.
type Network struct {
	cfg   Config
	epoch *membership.Epoch
	host  host.Host
	book  *book
	topic *topic
	links map[peer.ID]*link

	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup

	// What all clients together may hold in large frames, in and out.
	clientReads  *semaphore.Weighted
	clientWrites sharedRoom

	mu      sync.RWMutex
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
		cfg: cfg, epoch: cfg.Epoch, book: newBook(), links: map[peer.ID]*link{},
		clientReads: semaphore.NewWeighted(clientBytes), clientWrites: sharedRoom{limit: clientBytes, guarantee: smallFrame},
		clients: map[network.Conn]struct{}{}, inbound: map[inboundKey]network.Stream{}, warned: map[peer.ID]time.Time{},
	}
	peers := slices.Clone(cfg.Seeds)
	for _, m := range n.epoch.Members {
		peers = append(peers, peer.AddrInfo{ID: m.PeerID})
	}
	for _, p := range peers {
		if n.links[p.ID] == nil {
			n.links[p.ID] = &link{n: n, id: p.ID, wake: make(chan struct{}, 1), problem: errNoAddress.Error()}
		}
		n.links[p.ID].seeds = append(n.links[p.ID].seeds, p.Addrs...)
	}
	delete(n.links, PeerID(cfg.Key))
	admit, err := newAdmission(n.isMember)
	if err != nil {
		return nil, err
	}
	if n.host, err = newHost(cfg.Key, libp2p.ResourceManager(admit), libp2p.ConnectionGater(gater{n}), libp2p.MultiaddrResolver(cfg.Resolver)); err != nil {
		return nil, errors.Join(err, admit.Close())
	}
	n.ctx, n.stop = context.WithCancel(context.Background())
	for _, signed := range cfg.Records {
		n.learn(signed)
	}
	if n.topic, err = n.joinTopic(); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

// Start listens, and begins to dial the other members.
func (n *Network) Start() error {
	n.host.Network().Notify(&network.NotifyBundle{ConnectedF: n.evictStrangers})
	n.host.SetStreamHandler(helloProtocol, n.onHello)
	n.host.SetStreamHandler(clientProtocol, n.onClient)
	for _, id := range laneProtocols {
		n.host.SetStreamHandler(id, n.onLane)
	}
	// One at a time, because libp2p reports success if any address works.
	for _, addr := range n.cfg.Listen {
		if err := n.host.Network().Listen(addr); err != nil {
			return fmt.Errorf("cannot listen on %s; free the port, or change \"listen\" in config.toml: %w", addr, err)
		}
	}
	addrs, err := n.host.Network().InterfaceListenAddresses()
	if err != nil {
		return err
	}
	own, err := signRecord(n.cfg.Key, sortAddrs(addrs), n.book.get(n.host.ID()).seq)
	if err != nil {
		return err
	}
	n.learn(own.Signed)
	for _, l := range n.links {
		n.workers.Go(func() { l.run(n.ctx) })
	}
	return nil
}

// Close ends all connections.
func (n *Network) Close() error {
	n.stop()
	err := n.host.Close()
	n.workers.Wait()
	return err
}

func (n *Network) member(id peer.ID) (m membership.Member, ok bool) {
	i := slices.IndexFunc(n.epoch.Members, func(m membership.Member) bool { return m.PeerID == id })
	if i < 0 {
		return m, false
	}
	return n.epoch.Members[i], true
}

func (n *Network) isMember(id peer.ID) bool {
	_, ok := n.member(id)
	return ok
}

func (n *Network) link(id peer.ID) *link { return n.links[id] }

func (n *Network) learn(signed []byte) {
	if r, kept := n.book.add(signed, n.isMember); kept && n.link(r.ID) != nil {
		poke(n.link(r.ID).wake)
	}
}

// Addrs returns this node's own addresses, in the form that ParsePeer reads.
func (n *Network) Addrs() []string { return FormatAddrs(n.host.ID(), n.book.get(n.host.ID()).Addrs) }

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

// Send queues a frame for a member. It never blocks, and the frame may be lost.
func (n *Network) Send(to peer.ID, lane int, frame []byte) {
	if l := n.link(to); l != nil {
		l.send(lane, frame)
	}
}

// Publish sends a vote to all members. Pubsub loses what is published before a
// peer has subscribed, and can give up on a peer, so those get it by stream.
func (n *Network) Publish(frame []byte) {
	n.topic.queue.push(frame)
	for id, l := range n.links {
		if !n.topic.reaches(id) {
			l.send(0, frame)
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

// onLane reads a member's stream, whose first frame is the network id.
func (n *Network) onLane(s network.Stream) {
	defer reset(s)
	defer n.adopt(s)()
	r := bufio.NewReaderSize(s, bufferSize)
	if id, err := readFrame(r, len(sig.Hash{})); err != nil || !bytes.Equal(id, n.epoch.Network[:]) {
		return
	}
	for {
		frame, err := readFrame(r, MaxFrame)
		if err != nil {
			return
		}
		n.cfg.Handler.Frame(s.Conn().RemotePeer(), frame)
	}
}

// reportOtherGenesis logs a mismatch once a minute for each peer. Strangers
// share one entry, since they can make up any number of identities.
func (n *Network) reportOtherGenesis(id peer.ID, addrs ...multiaddr.Multiaddr) {
	who, key := id.String(), id
	if m, ok := n.member(id); ok {
		who = m.Name
	} else if n.link(id) == nil {
		key = ""
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if time.Since(n.warned[key]) > time.Minute {
		n.warned[key] = time.Now()
		n.cfg.Log.Warn("a peer has another genesis, so it is on a different network; give both nodes the same genesis.json",
			"peer", who, "addrs", fmt.Sprint(addrs), "our_network", n.epoch.Network.Short())
	}
}
