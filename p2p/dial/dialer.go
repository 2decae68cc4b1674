// Package dial opens a client's sessions with nodes. It is not an API for other programs.
package dial

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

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
	// refusals counts refused TCP dials, of all nodes.
	refusals atomic.Int64
}

// New returns a dialer that listens nowhere.
func New(id Identity) (*Dialer, error) {
	h, err := wire.NewHost(sig.NewSeed().Key(), id.TCP, libp2p.ResourceManager(&network.NullResourceManager{}))
	if err != nil {
		return nil, err
	}
	return &Dialer{Identity: id, host: h}, nil
}

// Close ends all sessions.
func (d *Dialer) Close() error { return d.host.Close() }

// Dial opens a session that lasts until ctx ends. By then the dialer has learned
// the epochs and records that the node knows.
func (d *Dialer) Dial(ctx context.Context, node peer.AddrInfo) (*Session, error) {
	s, err := d.dial(ctx, node)
	if err != nil {
		_ = d.host.Network().ClosePeer(node.ID)
		if !errors.Is(err, p2p.ErrOtherGenesis) && !errors.Is(err, p2p.ErrNotAdmitted) {
			err = errors.New(wire.Describe(err))
		}
	}
	return s, err
}

// connect does not wait for QUIC after a refusal on TCP, as a link does not.
func (d *Dialer) connect(ctx context.Context, node peer.AddrInfo) error {
	tcp := slices.DeleteFunc(slices.Clone(node.Addrs), func(addr multiaddr.Multiaddr) bool { return !p2p.IsTCP(addr) })
	quic := slices.DeleteFunc(slices.Clone(node.Addrs), p2p.IsTCP)
	err := wire.DialNow(ctx, d.host, node.ID, tcp)
	if err == nil || len(quic) == 0 {
		return err
	}
	if errors.Is(err, syscall.ECONNREFUSED) {
		refusals := d.refusals.Add(1)
		if refusals%wire.RefusalsPerQUIC != 0 {
			return err
		}
	}
	return wire.DialNow(ctx, d.host, node.ID, quic)
}

func (d *Dialer) dial(ctx context.Context, node peer.AddrInfo) (*Session, error) {
	if err := d.connect(ctx, node); err != nil {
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
