package p2p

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
)

// Identity is who a client is, and what it knows.
type Identity struct {
	Account sig.PrivateKey
	Session request.Session
	// Lineage is extended as nodes tell of later epochs.
	Lineage Lineage
	// Learn takes signed peer records, unverified.
	Learn func(record []byte)
	TCP   TCPDialer
}

// Dialer opens a client's sessions. It is safe for concurrent use.
type Dialer struct {
	Identity
	host host.Host
	// refusals counts refused TCP dials, of all nodes.
	refusals atomic.Int64
}

// NewDialer returns a dialer that listens nowhere.
func NewDialer(id Identity) (*Dialer, error) {
	h, err := newHost(sig.NewSeed().Key(), id.TCP, libp2p.ResourceManager(&network.NullResourceManager{}))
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
		if !errors.Is(err, ErrOtherGenesis) && !errors.Is(err, ErrNotAdmitted) {
			err = errors.New(describe(err))
		}
	}
	return s, err
}

// connect does not wait for QUIC after a refusal on TCP, as a link does not.
func (d *Dialer) connect(ctx context.Context, node peer.AddrInfo) error {
	tcp := slices.DeleteFunc(slices.Clone(node.Addrs), func(addr multiaddr.Multiaddr) bool { return !isTCP(addr) })
	err := dialNow(ctx, d.host, node.ID, tcp)
	if err == nil || len(tcp) == len(node.Addrs) || errors.Is(err, syscall.ECONNREFUSED) && d.refusals.Add(1)%refusalsPerQUIC != 0 {
		return err
	}
	return dialNow(ctx, d.host, node.ID, slices.DeleteFunc(slices.Clone(node.Addrs), isTCP))
}

func (d *Dialer) dial(ctx context.Context, node peer.AddrInfo) (*Session, error) {
	if err := d.connect(ctx, node); err != nil {
		return nil, err
	}
	opening, cancel := context.WithTimeout(ctx, openTimeout)
	defer cancel()
	stream, err := d.host.NewStream(network.WithNoDial(opening, "dialled"), node.ID, clientProtocol)
	if err != nil {
		return nil, err
	}
	latest := d.Lineage.Latest()
	l := login{network: latest.Network, account: d.Account.Public(), session: d.Session, epoch: latest.Number}
	l.sig = d.Account.Sign(l.digest(d.host.ID(), node.ID))
	if err := greet(stream, l); err != nil {
		return nil, err
	}
	if _, err := pullUpdates(stream, d.Lineage, d.Learn); err != nil {
		return nil, err
	}
	s := &Session{Account: l.account, ID: l.session, out: newOutbox(sessionBytes), dialer: d}
	s.start(ctx, stream)
	return s, nil
}
