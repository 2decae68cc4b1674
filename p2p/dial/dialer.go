// Package dial opens a client's sessions with nodes. It is not an API for other programs.
package dial

import (
	"context"
	"errors"
	"sync"

	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/quorate-net/quorate/internal/request"
	"github.com/quorate-net/quorate/internal/sig"
	"github.com/quorate-net/quorate/p2p"
	"github.com/quorate-net/quorate/p2p/internal/wire"
)

// Identity is who a client is, and what it knows.
type Identity struct {
	Account sig.PrivateKey
	Session request.Session
	// Lineage is extended as nodes tell of later epochs.
	Lineage p2p.Lineage
	// Learn takes signed peer records, unverified.
	Learn func(record []byte)
	TCP   p2p.TCPDialer
}

// Dialer opens a client's sessions. It is safe for concurrent use.
type Dialer struct {
	Identity
	host host.Host
	// closing ends the search for direct connections, which must be over before the host closes.
	closing   context.Context
	close     context.CancelFunc
	searchers sync.WaitGroup

	mu sync.Mutex
	// sessions has the last session with each node, which may have ended.
	sessions map[peer.ID]*Session
	// failures counts each node's dials since one last succeeded.
	failures map[peer.ID]int
}

// New returns a dialer that listens nowhere.
func New(id Identity) (*Dialer, error) {
	h, err := wire.NewHost(sig.NewSeed().Key(), id.TCP, libp2p.ResourceManager(&network.NullResourceManager{}))
	if err != nil {
		return nil, err
	}
	h.RemoveStreamHandler(proto.ProtoIDv2Stop) // nobody connects to a client, through a relay either
	d := &Dialer{Identity: id, host: h, sessions: map[peer.ID]*Session{}, failures: map[peer.ID]int{}}
	d.closing, d.close = context.WithCancel(context.Background())
	return d, nil
}

// Close ends all sessions.
func (d *Dialer) Close() error {
	d.mu.Lock()
	d.close() // under the lock, so that no search starts after it
	d.mu.Unlock()
	d.searchers.Wait()
	return d.host.Close()
}

// Dial opens a session that lasts until ctx ends. By then the dialer has learned
// the epochs and records that the node knows.
func (d *Dialer) Dial(ctx context.Context, node peer.AddrInfo) (*Session, error) {
	s, err := d.dial(ctx, node)
	d.noteOutcome(node, s)
	if err != nil {
		_ = d.host.Network().ClosePeer(node.ID)
		if !errors.Is(err, p2p.ErrOtherGenesis) && !errors.Is(err, p2p.ErrNotAdmitted) {
			err = errors.New(wire.Describe(err))
		}
	}
	return s, err
}

func (d *Dialer) dial(ctx context.Context, node peer.AddrInfo) (*Session, error) {
	if err := wire.Dial(ctx, d.host, node.ID, d.plan(node)); err != nil {
		return nil, err
	}
	opening, cancel := context.WithTimeout(ctx, wire.OpenTimeout)
	defer cancel()
	stream, err := d.host.NewStream(network.WithNoDial(opening, "dialled"), node.ID, wire.ClientProtocol)
	if err != nil {
		return nil, err
	}
	latest := d.Lineage.Latest()
	l := wire.Login{Network: latest.Network, Account: d.Account.Public(), Session: d.Session, Epoch: latest.Number}
	l.Sig = d.Account.Sign(l.Digest(d.host.ID(), node.ID))
	if err := wire.Greet(stream, l); err != nil {
		return nil, err
	}
	if _, err := wire.PullUpdates(stream, d.Lineage, d.Learn); err != nil {
		return nil, err
	}
	return &Session{wire.NewDuplex(ctx, stream, nil), d}, nil
}
